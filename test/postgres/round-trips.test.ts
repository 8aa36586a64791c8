// Round trips are counted at a proxy, so these tests need no clock.

import { setTimeout as sleep } from 'node:timers/promises';
import { withTransaction } from 'foundation-utils/postgres';
import pg from 'pg';
import { describe, expect, test } from 'vitest';
import { poolsOn, warningsOf } from '../support/drop-in.js';
import { errorsOf, eventually, failure, insert, usePostgres } from '../support/postgres.js';
import { startProxy } from '../support/proxy.js';

const database = await usePostgres();
const openPool = poolsOn(database);
const raise = (code) => `DO $$ BEGIN RAISE SQLSTATE '${code}'; END $$`;
const UNSUPPORTED = 'SELECT count(*) FROM items FOR UPDATE';

/** A `Pool` with one open connection, and a function that gives the cost of some work on it. */
async function countedPool(options = {}) {
  const proxy = await startProxy(database);
  const pool = openPool({ port: Number(new URL(proxy.url).port), ...options });
  const told = warningsOf(pool);
  pool.on('error', (error) => told.push(error));
  await pool.query('SELECT 1');
  const costOf = async (work) => {
    const { roundTrips, connections } = proxy;
    await work();
    expect(told).toEqual([]);
    return { trips: proxy.roundTrips - roundTrips, opened: proxy.connections - connections };
  };
  return { pool, proxy, costOf };
}

test('a query on a busy pool takes one round trip', async () => {
  const { pool, costOf } = await countedPool();
  const burst = () => Promise.all(Array.from({ length: 100 }, () => pool.query('SELECT 1')));
  await burst();
  await eventually(() => pool.idleCount).toBe(10);
  expect(await costOf(burst)).toEqual({ trips: 100, opened: 0 });
});

test('so does a query after 1.5 s of quiet', async () => {
  const { pool, costOf } = await countedPool();
  await sleep(1500);
  expect(await costOf(() => pool.query('SELECT 1'))).toEqual({ trips: 1, opened: 0 });
});

describe.each([
  ['together with the error', false],
  ['a while after the error', true],
])('when the server says that it is ready %s', (_, isLate) => {
  const ORDINARY = [
    ['22012', 'SELECT 1 / 0'],
    ['0A000', UNSUPPORTED],
    ['58P01', `SELECT pg_read_file('no such file')`],
    ...['XX000', 'XX001', '58030', '08001'].map((code) => [code, raise(code)]),
  ];

  test.each(ORDINARY)('a query that fails with %s, and the next, take two', async (code, text) => {
    const { pool, proxy, costOf } = await countedPool();
    if (isLate) proxy.delayReadyAfterError(20);
    const work = async () => {
      await expect(pool.query(text)).rejects.toMatchObject({ code });
      await pool.query('SELECT 1');
    };
    expect(await costOf(work)).toEqual({ trips: 2, opened: 0 });
  });

  test.each(ORDINARY)('and so do they on a lent client, for %s', async (code, text) => {
    const { pool, proxy, costOf } = await countedPool();
    if (isLate) proxy.delayReadyAfterError(20);
    const work = async () => {
      const client = await pool.connect();
      await expect(client.query(text)).rejects.toMatchObject({ code });
      client.release();
      await pool.query('SELECT 1');
    };
    expect(await costOf(work)).toEqual({ trips: 2, opened: 0 });
  });

  test('and in the callback form', async () => {
    const { pool, proxy, costOf } = await countedPool();
    if (isLate) proxy.delayReadyAfterError(20);
    const work = () => new Promise((done) => pool.query(UNSUPPORTED, () => pool.query('', done)));
    expect(await costOf(work)).toEqual({ trips: 2, opened: 0 });
  });

  test('and with use() on the pool beneath', async () => {
    const { pool, proxy, costOf } = await countedPool();
    if (isLate) proxy.delayReadyAfterError(20);
    const work = async () => {
      await failure(pool.resources.use((client) => client.query(UNSUPPORTED)));
      await pool.resources.use((client) => client.query('SELECT 1'));
    };
    expect(await costOf(work)).toEqual({ trips: 2, opened: 0 });
  });
});

test.each([
  [false, 4],
  [true, 3],
])('a transaction of two statements, with lazyBegin %s, takes %i', async (lazyBegin, trips) => {
  const { pool, costOf } = await countedPool();
  const work = async ({ resource }) => {
    for (const id of [1, 2]) await resource.query('INSERT INTO items VALUES ($1)', [id]);
  };
  const cost = await costOf(() => withTransaction(pool, work, { lazyBegin }));
  expect([cost, await database.items()]).toEqual([{ trips, opened: 0 }, [1, 2]]);
});

describe('a query that fails', () => {
  const pidOf = async (pool) => (await pool.query('SELECT pg_backend_pid() AS pid')).rows[0].pid;
  const circular = {};
  circular.self = circular;
  const throwing = { getTypeParser: () => () => JSON.parse('') };

  /** Whether the pool keeps its connection when `fail` has run. It must tell of nothing else. */
  async function keeps(fail, options = {}) {
    const { pool, costOf } = await countedPool({ max: 1, ...options });
    const pid = await pidOf(pool);
    let nextPid;
    await costOf(async () => {
      await failure(fail(pool));
      nextPid = await pidOf(pool);
      await pool.end();
    });
    return nextPid === pid;
  }

  test('in a type parser keeps its connection', async () => {
    expect(await keeps((pool) => pool.query({ text: 'SELECT 1', types: throwing }))).toBe(true);
  });

  test.each([
    ['values that are no array', 'one'],
    ['a value that cannot be serialised', [circular]],
  ])('for %s keeps it, unless this pg may leave it stuck', async (_, values) => {
    const isKept = await keeps((pool) => pool.query('SELECT $1::json', values));
    expect(isKept).toBe('pipeline' in new pg.Client());
  });

  test('inside a transaction of its own is rolled back, with no warning', async () => {
    const fail = (pool) => pool.query('BEGIN; INSERT INTO items VALUES (1); SELECT 1 / 0; COMMIT');
    expect([await keeps(fail), await database.items()]).toEqual([true, []]);
  });

  test('with rollbackOnRelease: false keeps it only outside a transaction', async () => {
    const options = { rollbackOnRelease: false };
    expect(await keeps((pool) => pool.query('SELECT 1 / 0'), options)).toBe(true);
    expect(await keeps((pool) => pool.query('BEGIN; SELECT 1 / 0'), options)).toBe(false);
  });

  test.each([
    ['a wider type', 'bigint', 3e9],
    ['another type', 'text', 'three'],
  ])('with a name is prepared again, as after a change to %s', async (_, type, value) => {
    const { pool, costOf } = await countedPool();
    const add = (id) =>
      pool.query({ name: 'add', text: 'INSERT INTO items VALUES ($1)', values: [id] });
    await add(1);
    await database.column(`ALTER TABLE items ALTER id TYPE ${type}`);
    const work = () => failure(add(value)).then(() => add(value));
    expect(await costOf(work)).toEqual({ trips: 2, opened: 0 });
  });

  test('with a name and a value that cannot be serialised does not fail the next', async () => {
    const { pool, costOf } = await countedPool();
    const echo = (value) => pool.query({ name: 'echo', text: 'SELECT $1::json', values: [value] });
    await echo({});
    await costOf(() => failure(echo(circular)));
    expect((await echo({ a: 1 })).rows).toEqual([{ json: { a: 1 } }]);
  });

  test('for a COPY that has no data does not hold up the next', async () => {
    const { pool } = await countedPool({ max: 1, validateTimeoutMs: 60_000 });
    await failure(pool.query({ name: 'copy', text: 'COPY items FROM STDIN' }));
    expect((await pool.query('SELECT 1')).rowCount).toBe(1);
  });

  const droppedType = async (pool) => {
    const named = { name: 'mood', text: 'INSERT INTO moods VALUES ($1)', values: ['calm'] };
    const create = `CREATE TYPE mood AS ENUM ('calm'); CREATE TABLE moods (mood mood)`;
    await pool.query(create);
    await pool.query(named);
    await pool.query(`DROP TABLE moods; DROP TYPE mood; ${create}`);
    await withTransaction(pool, ({ resource }) => resource.query(named));
  };
  const stalePlan = async (pool) => {
    const named = { name: 'all', text: 'SELECT * FROM items' };
    await pool.query(named);
    await pool.query('ALTER TABLE items ADD more int');
    await pool.query(named);
  };
  const kill = 'SELECT pg_terminate_backend(pg_backend_pid())';
  const killInRussian = (pool) => {
    pool.once('acquire', ({ connection }) =>
      connection.prependListener('errorMessage', (error) => {
        Object.assign(error, { severity: 'ВАЖНО', code: 'XX000' });
      }),
    );
    return pool.query(kill);
  };

  test.each([
    ['for a stale plan', stalePlan],
    ['for a plan whose parameter has a type that is gone', droppedType],
    ['with a fatal error', (pool) => pool.query(kill)],
    ['with an error that only the closing connection shows to be fatal', killInRussian],
    [
      'and is read in pages, which pg never ends',
      (pool) => pool.query({ text: UNSUPPORTED, rows: 5 }),
    ],
  ])('%s costs its connection', async (_, fail) => expect(await keeps(fail)).toBe(false));

  test('on a lent client costs it if the error is passed to release', async () => {
    const fail = async (pool) => {
      const client = await pool.connect();
      const error = await failure(client.query(UNSUPPORTED));
      client.release(error);
      throw error;
    };
    expect(await keeps(fail)).toBe(false);
  });

  test("passes its error to the release event, and has the user's own check run", async () => {
    const pool = openPool({ max: 1 });
    const seen = [];
    pool.resources.withHealthChecker(() => seen.push('checked'));
    pool.on('release', (error) => seen.push(error?.code));
    await failure(pool.query(UNSUPPORTED));
    await insert(pool, 1);
    expect(seen).toEqual(['0A000', 'checked', undefined]);
  });

  test('does not spare the connection a health check that is asked for', async () => {
    const { pool, costOf } = await countedPool();
    await failure(pool.query(UNSUPPORTED));
    await eventually(() => pool.idleCount).toBe(1);
    expect(await costOf(() => pool.resources.healthCheck())).toEqual({ trips: 1, opened: 0 });
  });
});

test('a caller does not wait long for a connection that goes silent after its error', async () => {
  const proxy = await startProxy(database);
  const pool = database.pool({ validateTimeoutMs: 60_000 }, proxy.url);
  const errors = errorsOf(pool);
  await pool.ready();
  proxy.delayReadyAfterError(Infinity);
  await failure(pool.use((client) => client.query(UNSUPPORTED)));
  await pool.use((client) => insert(client, 1));
  expect([pool.stats().created, errors]).toEqual([2, []]);
  proxy.cut();
});
