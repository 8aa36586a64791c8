import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { run } from '../package/projects.js';

/** Installs the runtimes, unless those of this very lock file are there, and gives their folder. */
export async function installRuntimes() {
  const here = fileURLToPath(new URL('.', import.meta.url));
  const modules = join(here, 'node_modules');
  const lock = readFileSync(join(here, 'package-lock.json'), 'utf8');
  const stamp = join(modules, '.installed-lock');
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === lock) return modules;
  console.log('Installing the runtimes in test/runtimes/node_modules');
  await run(here, ['npm', 'ci', '--include=dev'], 1_200_000);
  writeFileSync(stamp, lock);
  return modules;
}
