import { postgresPool } from 'foundation-utils/postgres';
import pg from 'pg';
import { afterAll, beforeEach, expect, onTestFinished } from 'vitest';
import { startPostgres } from '../../docs/examples/support/local-postgres.js';

/** A server for this test file, with an empty table `items (id)` for each test. */
export async function usePostgres() {
  const server = await startPostgres();
  afterAll(() => server[Symbol.asyncDispose]());
  const { hostname: host, password } = new URL(server.url);

  /** Runs a statement on a connection of its own, and gives the first column. */
  async function column(text, values = []) {
    const client = new pg.Client(server.url);
    await client.connect();
    try {
      const { rows } = await client.query({ text, values, rowMode: 'array' });
      return rows?.map(([first]) => first);
    } finally {
      await client.end();
    }
  }

  /** A pool that must have every lease back when its test ends. */
  function pool(config = {}, connection = server.url) {
    const made = postgresPool(connection, config);
    onTestFinished(async () =>
      expect(await made.close({ timeoutMs: 3000 })).toEqual({ forced: 0 }),
    );
    return made;
  }

  const [versionNumber] = await column('SHOW server_version_num');
  const others = `FROM pg_stat_activity WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()`;
  beforeEach(async () => {
    await column('DROP TABLE IF EXISTS items; CREATE TABLE items (id int PRIMARY KEY)');
  });
  return {
    ...server,
    column,
    pool,
    /** The major version, such as 15. A test that needs a newer server skips itself by this. */
    version: Math.floor(Number(versionNumber) / 10_000),
    /** The settings that `url` stands for. */
    login: { host, port: server.port, user: 'postgres', password, database: 'postgres' },
    items: () => column('SELECT id FROM items ORDER BY id'),
    /** The state of each other connection. */
    states: () => column(`SELECT state ${others}`),
    /** The text of each statement that is running. */
    running: () => column(`SELECT query ${others} AND state = 'active'`),
    killAll: () => column(`SELECT pg_terminate_backend(pid) ${others}`),
  };
}

/** Polls until `read` gives what the chained matcher wants. */
export function eventually(read) {
  return expect.poll(read, { timeout: 20_000, interval: 10 });
}

/** Whether this pg has the `pipeline` setting, which came after the lowest in the peer range. */
export const canPipeline = 'pipeline' in new pg.Client();

export const insert = (client, id) => client.query(`INSERT INTO items VALUES (${id})`);

/** What `promise` rejects with. */
export const failure = (promise) =>
  promise.then(
    () => expect.unreachable('It resolved'),
    (error) => error,
  );

/** Collects the errors that `pool` reports. */
export function errorsOf(pool) {
  const errors = [];
  pool.on('error', (error) => errors.push(error));
  return errors;
}
