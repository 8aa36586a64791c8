import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { ResourcePool } from 'foundation-utils';
import { AdvisoryLock, Pool, transaction, withTransaction } from 'foundation-utils/postgres';
import pg from 'pg';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { errorsOf, eventually, failure, insert, usePostgres } from '../support/postgres.js';
import { runModule } from '../support/program.js';
import { startProxy } from '../support/proxy.js';

const database = await usePostgres();
const { login } = database;
const countsOf = (pool) => [pool.totalCount, pool.idleCount, pool.waitingCount, pool.expiredCount];

function open(options = {}, Class = Pool) {
  const pool = new Class({ ...login, ...options });
  onTestFinished(() => (pool.ending ? undefined : pool.end()));
  return pool;
}

/** The port of a server of the test's own that hangs up on everyone. */
async function hangingUp() {
  const server = createServer((socket) => socket.once('data', () => socket.end()));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return server.address().port;
}

// Each scenario gives what it saw, which must be the same on both.
test.each(
  Object.entries({
    async 'options and their defaults'(make) {
      const { options, Client } = make({ max: 3, unknown: 'kept' });
      return [{ ...options }, options.password, Client];
    },
    async 'counts and events'(make) {
      const pool = make({ max: 1 });
      const seen = [];
      for (const event of ['connect', 'acquire', 'release', 'remove']) {
        pool.on(event, (...args) =>
          seen.push([event, ...args.map((arg) => arg?.constructor.name)]),
        );
      }
      const [first, second] = [pool.connect(), pool.connect()];
      const counts = [countsOf(pool)];
      (await first).release();
      (await second).release();
      counts.push(countsOf(pool), (await first) === (await second));
      (await pool.connect()).release(new Error('bad'));
      counts.push(countsOf(pool));
      await once(pool, 'remove');
      await pool.end();
      return [seen, counts, pool.ending, pool.ended];
    },
    async 'a listener that is added during a loan'(make) {
      const [pool, seen] = [make(), []];
      const client = await pool.connect();
      pool.on('release', (error) => seen.push(error?.message));
      client.release(new Error('bad'));
      pool.on('acquire', () => seen.push('acquire'));
      await pool.query('SELECT 1');
      return seen;
    },
    async 'a query that fails, at the server or before'(make) {
      const pool = make();
      const outcomes = [];
      for (const statement of [
        'SELECT nonsense',
        null,
        { text: 'SELECT $1::int', values: ['x'] },
      ]) {
        const { message, stack } = await failure(
          (async function caller() {
            await pool.query(statement);
          })(),
        );
        outcomes.push([message, stack.includes('caller'), pool.idleCount]);
      }
      return outcomes;
    },
    async 'a query whose connection is cut'(make) {
      const pool = make();
      pool.once('acquire', (client) => setTimeout(() => client.connection.stream.destroy(), 20));
      const { message } = await failure(pool.query('SELECT pg_sleep(0.3)'));
      return [message, (await pool.query('SELECT $1::int AS n', [1])).rows];
    },
    async 'a query goes through connect'(make) {
      const pool = make();
      const connect = vi.spyOn(pool, 'connect');
      await pool.query('SELECT 1');
      return connect.mock.calls.length;
    },
    async callbacks(make) {
      const pool = make();
      const call = (method, ...args) =>
        new Promise((resolve) => pool[method](...args, (...all) => resolve(all)));
      const [none, client, done] = await call('connect');
      const seen = [none, done === client.release, done()];
      const [, { rows }] = await call('query', 'SELECT $1::int AS n', [1]);
      const [{ code }] = await call('query', 'SELECT 1 / 0');
      const ends = [await call('end'), await call('end')];
      const [{ message }, noClient] = await call('connect');
      return [seen, rows, code, ends[0], ends[1][0].message, message, noClient];
    },
    async timeouts(make) {
      const full = make({ max: 1, connectionTimeoutMillis: 500 });
      const client = await full.connect();
      const proxy = await startProxy(database);
      proxy.silence();
      const silent = make({ connectionString: proxy.url, connectionTimeoutMillis: 500 });
      const errors = await Promise.all([
        failure(full.connect()),
        failure(silent.query('SELECT 1')),
      ]);
      client.release();
      return errors.map(({ message }) => message);
    },
    async 'a database that is down, or refuses the login'(make) {
      const pools = [make({ port: await hangingUp() }), make({ password: 'wrong' })];
      const errors = await Promise.all(pools.map((pool) => failure(pool.query('SELECT 1'))));
      return [errors.map((error) => [error.constructor, error.message]), pools.map(countsOf)];
    },
    async 'one create that fails, which costs one caller'(make) {
      let fails = true;
      const onConnect = () =>
        fails ? ((fails = false), Promise.reject(new Error('once'))) : undefined;
      const pool = make({ max: 1, onConnect });
      const outcomes = await Promise.allSettled([1, 2, 3].map(() => pool.query('SELECT 1')));
      return outcomes.map(({ reason }) => reason?.message);
    },
    async 'new connections that are refused while one is out for good'(make) {
      const pool = make();
      const listener = await pool.connect();
      pool.options.password = 'wrong';
      const { code } = await failure(pool.query('SELECT 1'));
      listener.release();
      return code;
    },
    async 'an idle client that dies'(make) {
      const pool = make();
      const client = await pool.connect();
      client.release();
      const [[error, blamed]] = await Promise.all([once(pool, 'error'), database.killAll()]);
      return [error.code, error.client === client, blamed === client, countsOf(pool)];
    },
    async 'min, which keeps connections and opens none'(make) {
      const pool = make({ min: 2, max: 4, idleTimeoutMillis: 20 });
      const counts = [await sleep(30).then(() => pool.totalCount)];
      for (const client of await Promise.all([1, 2, 3].map(() => pool.connect()))) client.release();
      await eventually(() => pool.totalCount).toBe(2);
      counts.push(await sleep(60).then(() => pool.totalCount));
      (await pool.connect()).release(true);
      return [...counts, await sleep(60).then(() => pool.totalCount)];
    },
    async 'a client that outlives its lifetime while lent'(make) {
      const pool = make({ maxLifetimeSeconds: 0.05 });
      const client = await pool.connect();
      const counts = await sleep(100).then(() => countsOf(pool));
      client.release();
      return [counts, countsOf(pool)];
    },
    async 'hooks, in order'(make) {
      const seen = [];
      const verify = (client, done) => (seen.push(typeof client.release), done());
      const pool = make({ onConnect: () => sleep(5).then(() => seen.push('onConnect')), verify });
      pool.on('connect', () => seen.push('connect'));
      await pool.query('SELECT 1');
      return seen;
    },
  }),
)('it is as pg.Pool in %s', async (_, scenario) => {
  const theirs = await scenario((options) => open(options, pg.Pool));
  expect(await scenario(open)).toEqual(theirs);
});

test('it is a pg.Pool by class and by name, over a ResourcePool, and is disposable', async () => {
  let kept;
  {
    await using pool = (kept = new Pool(new URL(database.url)));
    expect([pool instanceof pg.Pool, pool.constructor.name]).toEqual([true, 'Pool']);
    expect(pool.resources).toBeInstanceOf(ResourcePool);
    await pool.query('SELECT 1');
  }
  await kept[Symbol.asyncDispose]();
  expect([kept.ended, await database.states()]).toEqual([true, []]);
});

describe('its options', () => {
  test.each([
    [{}, 10],
    [{ max: '3', min: '1', idleTimeoutMillis: '0', connectionTimeoutMillis: '0', maxUses: '0' }, 3],
    [{ max: NaN, min: NaN, idleTimeoutMillis: null, maxLifetimeSeconds: 0, onConnect: null }, 10],
    [{ max: 0, poolSize: 4, min: 9, idleTimeoutMillis: false, connectionTimeoutMillis: '' }, 4],
    [{ max: 2.5, name: 7 }, 3],
    [{ max: Infinity }, Number.MAX_SAFE_INTEGER],
    [{ maxSize: '2', minSize: 1, maxIdleMs: Infinity, maxLifetimeMs: 60_000, maxWaiting: 5 }, 2],
  ])('%o keep one connection, of at most %i', async (options, maxSize) => {
    const pool = open(options);
    await pool.resources.ready();
    for (const _ of [1, 2]) await pool.query('SELECT 1').then(() => sleep(20));
    expect(pool.resources.stats()).toMatchObject({ maxSize, created: 1, destroyed: 0 });
    expect(open(pool.options).resources.stats().maxSize).toBe(maxSize);
  });

  test.each([
    [{ max: 1, maxSize: 1 }, '"max" and "maxSize" are one limit'],
    [{ min: 0, minSize: 0 }, '"min" and "minSize"'],
    [{ idleTimeoutMillis: 1, maxIdleMs: 1 }, '"idleTimeoutMillis" and "maxIdleMs"'],
    [{ maxLifetimeSeconds: 1, maxLifetimeMs: 1 }, '"maxLifetimeSeconds" and "maxLifetimeMs"'],
    [{ connectionTimeoutMillis: 1, acquireTimeoutMs: 1 }, 'and "acquireTimeoutMs"'],
    [{ max: 'ten' }, 'max must be a number, got string'],
    [{ max: -1 }, 'max must be 0 or more'],
    [{ maxWaiting: -1 }, 'maxWaiting must be'],
    [{ onReturn: 'RESET ALL' }, 'onReturn must be a function'],
  ])('%o are refused', (options, message) => {
    expect(() => open(options)).toThrow(message);
  });

  test('name, maxWaiting and onReturn are honoured', async () => {
    const onReturn = () => Promise.reject(new Error('no'));
    const pool = open({ name: 'orders', max: 1, maxWaiting: 1, acquireTimeoutMs: 500, onReturn });
    const errors = errorsOf(pool);
    const client = await pool.connect();
    const [late, full] = await Promise.all([failure(pool.connect()), failure(pool.connect())]);
    expect(late.message).toBe('Pool "orders": timeout exceeded when trying to connect');
    expect([late.cause.name, full.name]).toEqual(['AcquireTimeoutError', 'QueueFullError']);
    client.release();
    await eventually(() => errors.map(({ message }) => message)).toEqual(['no']);
  });
});

describe('unlike pg.Pool', () => {
  test('it outlives a client that dies, lent or idle, with no listener', async () => {
    const pool = open().on('warning', () => {});
    const [lent, idle] = await Promise.all([pool.connect(), pool.connect()]);
    idle.release();
    await database.killAll();
    await eventually(() => pool.totalCount).toBe(0);
    await failure(insert(lent, 1));
    lent.release();
    await insert(pool, 2);
    expect(await database.items()).toEqual([2]);
  });

  test('it rolls back a returned transaction, and ignores a second release', async () => {
    const pool = open({ max: 1 });
    const errors = errorsOf(pool);
    const client = await pool.connect();
    const release = client.release.bind(client);
    await client.query('BEGIN; INSERT INTO items VALUES (1)');
    const next = pool.connect();
    client.release();
    client.release(true);
    await (await next).query('BEGIN; INSERT INTO items VALUES (2)');
    release(true);
    await client.query('COMMIT');
    client.release();
    expect([await database.items(), pool.resources.stats().created, errors]).toEqual([[2], 1, []]);
  });

  test('it says so when it cancels a statement that outlasts its loan', async () => {
    const pool = open({ validateTimeoutMs: 50 });
    const client = await pool.connect();
    void client.query('SELECT pg_sleep(600)');
    client.release();
    expect((await once(pool, 'warning'))[0].code).toBe('WARN_CANCELLED');
  });

  test('it forgets a client that was taken over, and lets resize replace min', async () => {
    const pool = open({ min: 1 });
    await (await transaction(pool)).intoInner().end();
    await eventually(() => pool._clients).toEqual([]);
    pool.resources.resize({ minSize: 3 });
    await pool.resources.ready();
    expect(pool.resources.stats()).toMatchObject({ minSize: 3, totalResources: 3 });
  });

  test('it serves callers from its warm connections while more are refused', async () => {
    const pool = open();
    await pool.query('SELECT 1');
    pool.options.password = 'wrong';
    await Promise.all(Array.from({ length: 15 }, () => pool.query('SELECT pg_sleep(0.1)')));
    expect(pool.totalCount - pool.resources.stats().creating).toBe(1);
  });

  test('it shows no password when it, or an error of its, is printed', async () => {
    const pool = new Pool({ connectionString: database.url });
    await pool.query('SELECT 1');
    const [[error]] = await Promise.all([once(pool, 'error'), database.killAll()]);
    const printed = inspect([pool, error], { depth: 9 }) + JSON.stringify([pool, error]);
    await pool.end();
    expect(printed).toMatch(/Pool \{\s+totalCount: 0/);
    expect(printed).not.toContain(login.password);
  });
});

test('transactions and locks take it, and emit its events', async () => {
  const pool = open();
  let loans = 0;
  pool.on('acquire', () => loans++).on('release', () => loans++);
  await new AdvisoryLock(pool, 'a').withLock(async () => {
    expect(await new AdvisoryLock(pool.resources, 'a').tryLock()).toBeUndefined();
    await withTransaction(pool, (tx) => insert(tx.resource, 1));
    await (await transaction(pool)).cleanupNow();
  });
  expect([await database.items(), loans]).toEqual([[1], 6]);
  await expect(transaction(open({}, pg.Pool))).rejects.toThrow('pool must be a ResourcePool');
});

test('a transaction too stops waiting when connections are refused and none comes back', async () => {
  const pool = open();
  using _listener = await pool.resources.acquire();
  pool.options.password = 'wrong';
  const { name, cause } = await failure(transaction(pool));
  expect([name, cause.code]).toEqual(['ResourceCreateError', '28P01']);
});

test('what a callback throws is an uncaught exception, and allowExitOnIdle lets the process go', async () => {
  const program = `import { Pool } from 'foundation-utils/postgres';
    process.on('uncaughtException', (error, origin) => console.log(error.message, origin));
    const pool = new Pool({ connectionString: '${database.url}', allowExitOnIdle: true, idleTimeoutMillis: 0 });
    pool.connect((error, client, done) => { done(); throw new Error('mine'); });`;
  expect(await runModule(program)).toEqual({ code: 0, output: 'mine uncaughtException' });
});
