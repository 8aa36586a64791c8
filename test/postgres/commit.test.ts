// What a commit reports is what the database holds.

import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  CommitUnknownError,
  transaction,
  TransactionRolledBackError,
} from 'foundation-utils/postgres';
import { from as copyFrom, to as copyTo } from 'pg-copy-streams';
import Cursor from 'pg-cursor';
import QueryStream from 'pg-query-stream';
import { expect, test } from 'vitest';
import { errorsOf, eventually, failure, insert, usePostgres } from '../support/postgres.js';
import { startProxy } from '../support/proxy.js';

const database = await usePostgres();

async function inserting(pool) {
  const tx = await transaction(pool);
  await insert(tx.resource, 1);
  return tx;
}

/** Has `body` run as part of the commit. */
const atCommit = (client, body) =>
  client.query(`CREATE FUNCTION pg_temp.late() RETURNS trigger LANGUAGE plpgsql AS
      $$ BEGIN ${body}; RETURN NULL; END $$;
    CREATE CONSTRAINT TRIGGER late AFTER INSERT ON items DEFERRABLE INITIALLY DEFERRED
      FOR EACH ROW EXECUTE FUNCTION pg_temp.late();
    INSERT INTO items VALUES (1)`);

test.each(['pg_cancel_backend', 'pg_terminate_backend'])(
  'a commit that %s reaches too late resolves',
  async (signal) => {
    const slowCommits =
      '-c log_min_duration_statement=10 -c commit_delay=100000 -c commit_siblings=0';
    const pool = database.pool({}, { ...database.login, options: slowCommits });
    using other = await database.pool().acquire();
    // The signal must arrive within the commit's 100 ms, which on a busy machine takes some tries.
    let landed = false;
    for (let id = 0; !landed; id++) {
      const tx = await transaction(pool);
      const { processID, connection } = tx.resource;
      await insert(tx.resource, id);
      let lastTag;
      connection.on('commandComplete', ({ text }) => (lastTag = text));
      connection.once('errorMessage', () => (landed = lastTag === 'COMMIT'));
      const signalled = other.resource.query(`SELECT pg_sleep(0.03), ${signal}(${processID})`);
      const outcome = await tx.commit().catch((error) => error);
      await signalled;
      const stored = (await database.items()).includes(id);
      if (landed) expect([outcome, stored]).toEqual([undefined, true]);
      else if (!(outcome instanceof CommitUnknownError)) expect(stored).toBe(outcome === undefined);
    }
  },
);

test.each([
  ['raises', `RAISE 'no'`, 'P0001'],
  ['is cancelled', 'PERFORM pg_cancel_backend(pg_backend_pid()), pg_sleep(60)', '57014'],
])('a commit whose trigger %s is a refusal, and keeps its connection', async (_, body, code) => {
  const pool = database.pool({ maxSize: 1 });
  const tx = await transaction(pool);
  await atCommit(tx.resource, body);
  await expect(tx.commit()).rejects.toMatchObject({ code });
  await pool.use((client) => insert(client, 2));
  expect([await database.items(), pool.stats().created]).toEqual([[2], 1]);
});

test('an error that the session does not outlive is no refusal, whatever its severity says', async ({
  skip,
}) => {
  skip(database.version < 17, 'transaction_timeout needs PostgreSQL 17');
  const tx = await transaction(database.pool());
  await atCommit(tx.resource, `SET LOCAL transaction_timeout = 50; PERFORM pg_sleep(60)`);
  tx.resource.connection.prependListener('errorMessage', (error) => (error.severity = 'ВАЖНО'));
  const error = await failure(tx.commit());
  expect(error).toBeInstanceOf(CommitUnknownError);
  expect(error.cause.code).toBe('25P04');
});

const MANY = 'SELECT generate_series(1, 3000000)';
const LEFT_OPEN = Object.entries({
  'a cursor that was never read': (client) => void client.query(new Cursor(MANY)),
  'a cursor that was read in part': (client) => client.query(new Cursor(MANY)).read(3),
  'a stream': (client) => void client.query(new QueryStream(MANY)),
  'COPY TO': (client) => void client.query(copyTo(`COPY (${MANY}) TO STDOUT`)),
  'COPY FROM': (client) => void client.query(copyFrom('COPY items FROM STDIN')).write('5\n'),
  'a cursor behind a statement': (client) => {
    void client.query('SELECT pg_sleep(0.1)');
    client.query(new Cursor(MANY));
  },
});

test.each(LEFT_OPEN)('%s fails a commit by name, and frees its row locks', async (_, leave) => {
  const pool = database.pool({ minSize: 0 });
  const [committed, rolledBack] = [await inserting(pool), await transaction(pool)];
  await Promise.all([leave(committed.resource), leave(rolledBack.resource)]);
  const [error] = await Promise.all([failure(committed.commit()), rolledBack.cleanupNow()]);
  expect(error).toBeInstanceOf(TransactionRolledBackError);
  expect(error.message).toContain('a cursor, stream or COPY was left open');
  await pool.use((client) => insert(client, 1));
  await pool.close();
  expect([await database.items(), await database.states()]).toEqual([[1], []]);
});

test('a commit waits for what is slow, or still being read or written', async () => {
  const pool = database.pool({ validateTimeoutMs: 100 });
  async function* slowly(rows) {
    for await (const row of rows) yield await sleep(200, row);
  }
  const busy = [
    (client) => client.query('INSERT INTO items SELECT 1 FROM pg_sleep(1.8)'),
    (client) => client.query(new Cursor('INSERT INTO items SELECT 2 FROM pg_sleep(1.8)')).read(5),
    (client) => {
      const text = 'INSERT INTO items SELECT generate_series(10, 18) RETURNING id';
      return Readable.from(
        slowly(client.query(new QueryStream(text, [], { batchSize: 1 }))),
      ).toArray();
    },
    (client) => {
      const rows = Array.from({ length: 9 }, (_, i) => `${20 + i}\n`);
      return pipeline(slowly(rows), client.query(copyFrom('COPY items FROM STDIN')));
    },
  ];
  const commitDuring = async (send) => {
    const tx = await transaction(pool);
    await Promise.all([send(tx.resource), tx.commit()]);
  };
  await Promise.all(busy.map(commitDuring));
  expect(await database.items()).toHaveLength(20);
});

test('a statement that was not awaited and fails on our side fails the commit', async () => {
  const tx = await inserting(database.pool());
  const slow = tx.resource.query('SELECT pg_sleep(0.3)');
  const dropped = failure(
    tx.resource.query({ text: 'INSERT INTO items VALUES (2)', query_timeout: 50 }),
  );
  const error = await failure(tx.commit());
  expect(error).toBeInstanceOf(TransactionRolledBackError);
  expect(error.cause).toBe(await dropped);
  await slow;
  expect(await database.items()).toEqual([]);
});

test('query_timeout ends the wait for a statement on a silent network', async () => {
  const proxy = await startProxy(database);
  const tx = await inserting(
    database.pool({}, { connectionString: proxy.url, query_timeout: 500 }),
  );
  proxy.silence();
  await failure(insert(tx.resource, 2));
  await expect(tx.commit()).rejects.toThrow(TransactionRolledBackError);
  proxy.cut();
  expect(await database.items()).toEqual([]);
});

test('a failed statement is the cause of the rollback that it brings', async () => {
  const tx = await inserting(database.pool());
  const [duplicate] = [
    await failure(insert(tx.resource, 1)),
    await failure(insert(tx.resource, 2)),
  ];
  expect((await failure(tx.commit())).cause).toBe(duplicate);
});

test.each([
  [['COMMIT', 'BEGIN', 'SELECT 1 / 0'], [1]],
  [['ROLLBACK', 'BEGIN'], []],
  [['ROLLBACK; BEGIN'], []],
  [['ROLLBACK AND CHAIN'], []],
  [['COMMIT', 'SELECT pg_terminate_backend(pg_backend_pid())'], [1]],
  [['COMMIT; SELECT pg_terminate_backend(pg_backend_pid())'], [1]],
])("after the holder's own %j the outcome is unknown", async (statements, stored) => {
  const tx = await inserting(database.pool());
  for (const text of statements) await tx.resource.query(text).catch(() => {});
  await expect(tx.commit()).rejects.toThrow(CommitUnknownError);
  expect(await database.items()).toEqual(stored);
});

test("a commit after the holder's own COMMIT and BEGIN, or its own savepoint, resolves", async () => {
  const tx = await inserting(database.pool());
  await tx.resource.query('COMMIT; BEGIN; SAVEPOINT mine; ROLLBACK TO mine');
  await insert(tx.resource, 2);
  await tx.commit();
  expect(await database.items()).toEqual([1, 2]);
});

test("the holder's own COMMIT that is cut off leaves the outcome unknown", async () => {
  const proxy = await startProxy(database);
  const pool = database.pool({}, proxy.url);
  const errors = errorsOf(pool);
  const tx = await inserting(pool);
  void proxy.silenceAfter('COMMIT');
  const outcomes = Promise.all([failure(tx.resource.query('COMMIT')), failure(tx.commit())]);
  await eventually(database.items).toEqual([1]);
  proxy.cut();
  expect((await outcomes)[1]).toBeInstanceOf(CommitUnknownError);
  expect(errors).toHaveLength(1);
});
