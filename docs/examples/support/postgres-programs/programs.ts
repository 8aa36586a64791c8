import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import type { Owner } from './owner.js';

/** The programs that make and run a server. */
const PROGRAM_NAMES = ['postgres', 'initdb', 'pg_ctl'] as const;

/** Where the files of one PostgreSQL are. */
export interface Programs {
  /** The folder of the programs. */
  readonly bin: string;
  /** Folders of libraries that the system would not find by itself. */
  readonly libraries: readonly string[];
}

/** Describes the PostgreSQL whose programs are in `folder`, or are linked from it. */
export function programsIn(folder: string): Programs {
  const server = join(folder, 'postgres');
  const bin = fs.existsSync(server) ? dirname(fs.realpathSync(server)) : folder;
  return { bin, libraries: [] };
}

/** The environment to run the programs in. It leaves out the user's `PG*` settings and locale. */
export function environmentFor(programs: Programs): NodeJS.ProcessEnv {
  const folders = [...programs.libraries, process.env.LD_LIBRARY_PATH];
  const libraries = folders.filter(Boolean).join(delimiter);
  return { LC_ALL: 'C', PATH: process.env.PATH, LD_LIBRARY_PATH: libraries || undefined };
}

/** Gives the version, such as `15.8`, or `undefined` unless all of the programs run for `owner`. */
export function versionOf(programs: Programs, owner: Owner | undefined): string | undefined {
  const options = { ...owner, cwd: '/', env: environmentFor(programs), encoding: 'utf8' } as const;
  let version: string | undefined;
  for (const name of PROGRAM_NAMES) {
    const { status, stdout } = spawnSync(join(programs.bin, name), ['--version'], options);
    if (status !== 0) return undefined;
    version ??= /\(PostgreSQL\) (\S+)/.exec(stdout)?.[1];
  }
  return version;
}

export function canRun(programs: Programs, owner: Owner | undefined): boolean {
  return versionOf(programs, owner) !== undefined;
}
