// The server here waits for a synchronous standby that never comes. A commit is then stored on this
// server alone, and a failover would lose it.

import { setTimeout as sleep } from 'node:timers/promises';
import { CommitUnknownError, transaction, withTransaction } from 'foundation-utils/postgres';
import { afterEach, describe, expect, test } from 'vitest';
import { poolsOn, warningsOf } from '../support/drop-in.js';
import { canPipeline, eventually, failure, insert, usePostgres } from '../support/postgres.js';

const database = await usePostgres();
const openPool = poolsOn(database);
// Only the connections that ask for it wait for the standby.
await database.stop();
await database.start({ synchronous_standby_names: 'absent', synchronous_commit: 'local' });
const login = { ...database.login, options: '-c synchronous_commit=on' };

const WAITING = `FROM pg_stat_activity WHERE wait_event = 'SyncRep'`;
const waiting = () => database.column(`SELECT pid ${WAITING}`);
const commitWaits = () => eventually(waiting).toHaveLength(1);
const cancelWait = () => database.column(`SELECT pg_cancel_backend(pid) ${WAITING}`);

afterEach(async () => {
  await cancelWait();
  await eventually(waiting).toEqual([]);
});

describe.each(canPipeline ? [false, true] : [false])('with pipeline %s', (pipeline) => {
  const connection = pipeline ? { ...login, pipeline } : login;

  test.each(['pg_cancel_backend', 'pg_terminate_backend'])(
    'a commit whose wait is ended by %s is unknown, and is not retried',
    async (signal) => {
      let runs = 0;
      const work = (tx) => insert(tx.resource, ++runs);
      const outcome = failure(
        withTransaction(database.pool({}, connection), work, { attempts: 3 }),
      );
      await commitWaits();
      await database.column(`SELECT ${signal}(pid) ${WAITING}`);
      expect(await outcome).toBeInstanceOf(CommitUnknownError);
      expect(runs).toBe(1);
    },
  );

  test('an abort does not cancel a commit', async () => {
    const controller = new AbortController();
    const options = { signal: controller.signal, discardOnAbort: true };
    const pool = database.pool({}, connection);
    const outcome = failure(withTransaction(pool, (tx) => insert(tx.resource, 1), options));
    await commitWaits();
    controller.abort();
    expect(await outcome).toBeInstanceOf(CommitUnknownError);
    expect([(await waiting()).length, await database.items()]).toEqual([1, []]);
  });

  test("an abort during the work's own COMMIT gives an unknown outcome", async () => {
    const controller = new AbortController();
    const options = { signal: controller.signal, discardOnAbort: true };
    const work = ({ resource }) => insert(resource, 1).then(() => resource.query('COMMIT'));
    const outcome = failure(withTransaction(database.pool({}, connection), work, options));
    await commitWaits();
    controller.abort();
    expect(await outcome).toBeInstanceOf(CommitUnknownError);
  });

  test('a query_timeout does not cancel a commit', async () => {
    const pool = database.pool({}, { ...connection, query_timeout: 500 });
    const outcome = await failure(withTransaction(pool, (tx) => insert(tx.resource, 1)));
    expect(outcome).toBeInstanceOf(CommitUnknownError);
    await pool.close();
    expect([(await waiting()).length, await database.items()]).toEqual([1, []]);
  });
});

test("the error has the server's warning as its cause, and the connection is kept", async () => {
  const pool = database.pool({ maxSize: 1 }, login);
  const tx = await transaction(pool);
  await insert(tx.resource, 1);
  const outcome = failure(tx.commit());
  await commitWaits();
  await cancelWait();
  expect(await outcome).toMatchObject({
    message: expect.stringContaining('standby'),
    cause: { code: '01000', routine: 'SyncRepWaitForLSN' },
  });
  await withTransaction(pool, (next) => next.resource.query('SELECT 1'));
  expect(pool.stats().created).toBe(1);
});

test("a cancelled wait of the work's own COMMIT makes the whole outcome unknown", async () => {
  const work = async ({ resource }) => {
    await insert(resource, 1);
    await resource.query('COMMIT AND CHAIN');
  };
  const outcome = failure(withTransaction(database.pool({}, login), work));
  await commitWaits();
  await cancelWait();
  expect(await outcome).toBeInstanceOf(CommitUnknownError);
});

test.each(['COMMIT', '/* tag */ end', 'SELECT 1; COMMIT'])(
  "a borrower's own %j is not cancelled when its client is given up, and does not resolve",
  async (text) => {
    const pool = openPool(login);
    const warnings = warningsOf(pool);
    const client = await pool.connect();
    await client.query('BEGIN; INSERT INTO items VALUES (1)');
    const outcome = failure(client.query(text));
    await commitWaits();
    client.release(new Error('It took too long'));
    await outcome;
    await sleep(50);
    expect([(await waiting()).length, warnings]).toEqual([1, ['WARN_CANCELLED']]);
  },
);

test.runIf(canPipeline)('nor is a COMMIT that has been sent behind another statement', async () => {
  const lease = await database.pool({}, { ...login, pipeline: true }).acquire();
  const client = lease.resource;
  await client.query('BEGIN');
  const inserted = insert(client, 1);
  const outcome = failure(client.query('COMMIT'));
  lease.discard();
  await Promise.all([inserted, outcome]);
  expect([(await waiting()).length, await database.items()]).toEqual([1, []]);
});

test.each([
  `DO $$ BEGIN PERFORM pg_sleep(600), '; COMMIT'; END $$ -- ; COMMIT`,
  `CREATE FUNCTION one() RETURNS int BEGIN ATOMIC SELECT CASE WHEN true THEN 1 END; END;
   SELECT pg_sleep(600)`,
])('a statement that only mentions a commit is cancelled: %#', async (text) => {
  const pool = database.pool({ minSize: 0 });
  const lease = await pool.acquire();
  const outcome = failure(lease.resource.query(text));
  await eventually(database.running).toEqual([text]);
  lease.discard();
  expect((await outcome).code).toBe('57014');
});
