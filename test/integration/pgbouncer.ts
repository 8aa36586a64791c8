import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { findOwner, freePort } from '../../docs/examples/support/local-postgres.js';

/** Starts PgBouncer on loopback in front of `database` until the test ends, and gives its URL. */
export async function startPgBouncer(database, settings) {
  const { host, port, user, password } = database.login;
  const folder = mkdtempSync(join(tmpdir(), 'foundation-utils-pgbouncer-'));
  const all = {
    listen_addr: '127.0.0.1',
    listen_port: await freePort(),
    unix_socket_dir: '',
    auth_type: 'scram-sha-256',
    auth_file: 'users',
    default_pool_size: 30,
    ...settings,
  };
  const lines = Object.entries(all).map(([name, value]) => `${name} = ${String(value)}`);
  const config = ['[databases]', `postgres = host=${host} port=${port}`, '[pgbouncer]', ...lines];
  writeFileSync(join(folder, 'config.ini'), config.join('\n'));
  writeFileSync(join(folder, 'users'), `"${user}" "${password}"\n`);
  // It refuses to run as root, and Debian keeps it off other users' paths.
  chmodSync(folder, 0o755);
  const env = { PATH: `${process.env.PATH}:/usr/sbin` };
  const child = spawn('pgbouncer', ['config.ini'], { ...findOwner(), cwd: folder, env });
  const exited = once(child, 'close');
  let log = '';
  onTestFinished(async () => {
    const hasCrashed = child.exitCode !== null || child.signalCode !== null;
    child.kill('SIGKILL');
    await exited;
    rmSync(folder, { recursive: true });
    if (hasCrashed) throw new Error(`PgBouncer exited: ${log.slice(-1000)}`);
  });
  await new Promise((resolve, reject) => {
    child.stderr.on('data', (text) => (log += text).includes('process up') && resolve());
    exited.then(() => reject(new Error(log)), reject);
  });
  return Object.assign(new URL(database.url), { port: all.listen_port }).href;
}
