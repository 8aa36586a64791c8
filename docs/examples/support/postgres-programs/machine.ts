import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { delimiter, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { findOwner, type Owner } from './owner.js';

const CHECKOUT = fileURLToPath(new URL('../../../..', import.meta.url));

/** Everything that the search for PostgreSQL reads, so that a test can make up a machine. */
export interface Machine {
  readonly env: NodeJS.ProcessEnv;
  readonly platform: NodeJS.Platform;
  /** The folder that holds `usr`, `opt` and `etc`. */
  readonly root: string;
  /** The folder in which a fetched server is kept. */
  readonly cache: string;
  /** The user who runs the server, if it is not the current one. */
  readonly owner: Owner | undefined;
  /** It stops a fetch. */
  readonly signal?: AbortSignal | undefined;
}

export function thisMachine(): Machine {
  const owner = findOwner();
  const cache = cacheFolder(CHECKOUT, owner);
  return { env: process.env, platform: process.platform, root: '/', cache, owner };
}

/**
 * The cache is in the checkout, but outside node_modules, which `npm ci` empties. If root's
 * checkout is closed to the user who runs the server, the cache is in the system's folder instead.
 */
export function cacheFolder(checkout: string, owner: Owner | undefined): string {
  const isClosed = owner !== undefined && spawnSync('test', ['-x', checkout], owner).status !== 0;
  return isClosed ? '/var/cache/foundation-utils/postgres' : join(checkout, '.cache/postgres');
}

/** The path of each program called `name` on the `PATH`, in the order of the `PATH`. */
export function findOnPath(machine: Machine, name: string): string[] {
  const folders = (machine.env.PATH ?? '').split(delimiter).filter((folder) => folder !== '');
  return folders.map((folder) => resolve(folder, name)).filter(isProgram);
}

/** The names in `folder`, or none if it is missing or cannot be read. */
export function namesIn(folder: string): string[] {
  try {
    return fs.readdirSync(folder);
  } catch {
    return [];
  }
}

function isProgram(path: string): boolean {
  try {
    fs.accessSync(path, fs.constants.X_OK);
    return fs.statSync(path).isFile();
  } catch {
    return false;
  }
}
