import { spawnSync } from 'node:child_process';
import { dirname, join } from 'node:path';
import { findOnPath, type Machine, namesIn } from './machine.js';
import { canRun, type Programs, programsIn } from './programs.js';

/** Each of these holds a folder for every installed version, with a name that matches `pattern`. */
const PACKAGE_FOLDERS = [
  // Debian and Ubuntu.
  { parent: 'usr/lib/postgresql', pattern: /^\d/ },
  // Homebrew on Apple silicon, on Intel and on Linux.
  { parent: 'opt/homebrew/opt', pattern: /^postgresql(@|$)/ },
  { parent: 'usr/local/opt', pattern: /^postgresql(@|$)/ },
  { parent: 'home/linuxbrew/.linuxbrew/opt', pattern: /^postgresql(@|$)/ },
];

/**
 * Finds an installed server. Every candidate is tried by running it, because a client package
 * also has a `pg_config` and a folder of programs, but no server.
 */
export function findInstalled(machine: Machine): Programs | undefined {
  for (const folder of candidateFolders(machine)) {
    const programs = programsIn(folder);
    if (canRun(programs, machine.owner)) return programs;
  }
  return undefined;
}

function* candidateFolders(machine: Machine): Generator<string> {
  for (const server of findOnPath(machine, 'postgres')) yield dirname(server);

  for (const pgConfig of findOnPath(machine, 'pg_config')) {
    const answer = spawnSync(pgConfig, ['--bindir'], { env: machine.env, encoding: 'utf8' });
    if (answer.status === 0) yield answer.stdout.trim();
  }

  for (const { parent, pattern } of PACKAGE_FOLDERS) {
    const names = namesIn(join(machine.root, parent)).filter((name) => pattern.test(name));
    for (const name of names.sort(newestFirst)) yield join(machine.root, parent, name, 'bin');
  }
}

function newestFirst(a: string, b: string): number {
  return b.localeCompare(a, 'en', { numeric: true });
}
