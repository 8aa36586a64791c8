// A throwaway PostgreSQL on 127.0.0.1. `postgres-programs/find.ts` decides whose programs run it.

import { execFile, execFileSync, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { dismissible } from 'foundation-utils';
import { deferOrAtExit } from './at-exit.js';
import { findPostgres } from './postgres-programs/find.js';
import { findOwner } from './postgres-programs/owner.js';
import { environmentFor } from './postgres-programs/programs.js';

export { findOwner };

export interface LocalPostgres extends AsyncDisposable {
  readonly url: string;
  readonly port: number;
  /** `'immediate'` is a crash: no goodbye to clients, and recovery at the next start. */
  stop(mode?: 'fast' | 'immediate'): Promise<void>;
  /** Starts it again on the same port, with these server settings. */
  start(settings?: Record<string, string | number>): Promise<void>;
}

/** Starts a server on a free port. It and its folder go when it is disposed or the process ends. */
export async function startPostgres(signal?: AbortSignal): Promise<LocalPostgres> {
  const { programs } = await findPostgres();
  const port = await freePort();
  const owner = findOwner();
  const folder = fs.mkdtempSync(join(tmpdir(), 'foundation-utils-pg-'));
  const options = { ...owner, cwd: folder, env: environmentFor(programs) };
  const pgCtl = join(programs.bin, 'pg_ctl');
  const stopArguments = (mode: string): string[] => ['stop', '-D', 'data', '-m', mode];
  const startArguments = (settings: object): string[] => {
    const all = {
      port,
      listen_addresses: '127.0.0.1',
      unix_socket_directories: folder,
      ...settings,
    };
    const flags = Object.entries(all).map(([name, value]) => `-c "${name}=${value}"`);
    return ['start', '-D', 'data', '-l', 'log', '-o', flags.join(' ')];
  };

  // All sync, so that it can run as the process exits.
  const server = deferOrAtExit(() => {
    // In a process group of its own, `pg_ctl` is not interrupted by a second Ctrl-C.
    const apart = { ...options, detached: true };
    spawnSync(pgCtl, stopArguments('immediate'), apart);
    fs.rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  });
  using undo = dismissible(server, () => server.cleanupNow());

  const password = randomBytes(12).toString('hex');
  fs.writeFileSync(join(folder, 'password'), password);
  const initdb = '-D data -U postgres -A scram-sha-256 -E UTF8 --pwfile password --no-sync';
  try {
    if (owner) execFileSync('chown', ['-R', `${owner.uid}:${owner.gid}`, folder]);
    execFileSync(join(programs.bin, 'initdb'), initdb.split(' '), options);
    execFileSync(pgCtl, startArguments({}), options);
  } catch (error) {
    // Ctrl-C stops these programs too, and we hear of it only once the event loop has turned.
    await sleep(50);
    signal?.throwIfAborted();
    throw error;
  }
  undo.dismiss();

  const control = async (args: string[]): Promise<void> => {
    await promisify(execFile)(pgCtl, args, options);
  };
  return {
    url: `postgres://postgres:${password}@127.0.0.1:${port}/postgres`,
    port,
    stop: (mode = 'fast') => control(stopArguments(mode)),
    start: (settings = {}) => control(startArguments(settings)),
    [Symbol.asyncDispose]: () => server[Symbol.asyncDispose](),
  };
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}
