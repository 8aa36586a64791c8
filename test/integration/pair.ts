import { execFileSync } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { expect, onTestFinished } from 'vitest';
import { startPostgres } from '../../docs/examples/support/local-postgres.js';
import { eventually } from '../support/postgres.js';
import { startProxy } from '../support/proxy.js';

/** Gives a function that runs a statement straight on the server at `url`, and gives its rows. */
function adminOf(url) {
  const pool = new pg.Pool({ connectionString: url, max: 3 });
  // The tests stop servers under their idle connections.
  pool.on('error', () => {});
  onTestFinished(() => pool.end());
  return async (text, values = []) => (await pool.query(text, values)).rows;
}

/** Starts a server, runs `setUp` on it, and stops it again so that its files can be changed. */
async function prepareServer(setUp = '') {
  const server = await startPostgres();
  onTestFinished(() => server[Symbol.asyncDispose]());
  const client = await new pg.Client(server.url).connect();
  await client.query(setUp);
  const [{ data_directory: folder }] = (await client.query('SHOW data_directory')).rows;
  await client.end();
  await server.stop();
  return { ...server, folder };
}

function startInRecovery(server, settings = {}) {
  writeFileSync(join(server.folder, 'standby.signal'), '');
  return server.start(settings);
}

/**
 * Starts a primary with `schema`, and a synchronous standby that streams from it through the relay
 * `replication`. Both last until the test ends.
 */
export async function startPair(schema) {
  const first = await prepareServer(schema);
  const second = await prepareServer();
  // A copy of a stopped server is a base backup, and needs no program beyond those that run a server.
  rmSync(second.folder, { recursive: true });
  execFileSync('cp', ['-a', first.folder, second.folder]);

  const replication = await startProxy(first);
  await first.start({ synchronous_standby_names: 'standby' });
  await startInRecovery(second, {
    primary_conninfo: `${replication.url}?application_name=standby`,
  });
  const primary = { port: first.port, query: adminOf(first.url) };
  const standbyUrl = Object.assign(new URL(first.url), { port: second.port }).href;
  const standby = { port: second.port, query: adminOf(standbyUrl) };
  await eventually(() => primary.query('SELECT sync_state FROM pg_stat_replication')).toEqual([
    { sync_state: 'sync' },
  ]);

  return {
    /** The address of the first primary. The standby takes the same login. */
    url: first.url,
    primary,
    standby,
    replication,
    /** Crashes the primary. What the relay was holding back never reaches the standby. */
    async crashPrimary() {
      await first.stop('immediate');
      replication.cut();
    },
    async promoteStandby() {
      expect(await standby.query('SELECT pg_promote() AS done')).toEqual([{ done: true }]);
    },
    restartPrimaryInRecovery: () => startInRecovery(first),
  };
}
