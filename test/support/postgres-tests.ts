import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** A test file that names one of these helpers or examples starts a server. */
const SERVER_STARTERS = ['usePostgres', 'startPostgres', 'withMcpServer', 'kysely.ts'];

export function startsPostgres(path: string): boolean {
  const text = readFileSync(path, 'utf8');
  return SERVER_STARTERS.some((name) => text.includes(name));
}

/** The test files under `folder` that start a server, relative to the checkout. */
export function testsOnPostgres(folder = 'test'): string[] {
  return readdirSync(join(ROOT, folder), { withFileTypes: true }).flatMap((entry) => {
    const path = `${folder}/${entry.name}`;
    if (entry.isDirectory()) return entry.name === 'node_modules' ? [] : testsOnPostgres(path);
    return path.endsWith('.test.ts') && startsPostgres(join(ROOT, path)) ? [path] : [];
  });
}
