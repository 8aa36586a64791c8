// `Pool` among the things that a real program puts around it: async context, wrappers, spies, slow
// hooks and networks that go silent.

import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { AdvisoryLock, Pool, transaction, withTransaction } from 'foundation-utils/postgres';
import pg from 'pg';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { poolsOn, warningsOf } from '../support/drop-in.js';
import { errorsOf, eventually, failure, insert, usePostgres } from '../support/postgres.js';
import { startProxy } from '../support/proxy.js';

const database = await usePostgres();
const open = poolsOn(database);
const times = (length, make) => Array.from({ length }, (_, index) => make(index));

async function fill(pool, count) {
  for (const client of await Promise.all(times(count, () => pool.connect()))) client.release();
}

describe('the async context', () => {
  const tenant = new AsyncLocalStorage();
  const WHO = `SELECT current_setting('app.tenant') AS tenant`;
  const BORROWERS = Object.entries({
    query: (pool) => pool.query(WHO),
    'query with a callback': (pool) =>
      new Promise((resolve) => pool.query(WHO, (_, result) => resolve(result))),
    async connect(pool) {
      const client = await pool.connect();
      return client.query(WHO).finally(() => client.release());
    },
    'connect with callbacks': (pool) =>
      new Promise((resolve) => {
        pool.connect((_, client, done) =>
          client.query(WHO, (_, result) => resolve(result, done())),
        );
      }),
    withTransaction: (pool) => withTransaction(pool, (tx) => tx.resource.query(WHO)),
    'a lease': (pool) => pool.resources.use((client) => client.query(WHO)),
  });

  test.each(BORROWERS)('of acquire and release is the borrower’s, through %s', async (_, ask) => {
    const pool = tenant.run('maker', () => open({ max: 2 }));
    const lentTo = new Map();
    const releases = [];
    pool.on('acquire', (client) => {
      lentTo.set(client, tenant.getStore());
      void client.query(`SET app.tenant = '${String(tenant.getStore())}'`);
    });
    pool.on('release', (_, client) => releases.push(lentTo.get(client) === tenant.getStore()));
    const names = times(8, (index) => `tenant ${index}`);
    // The first round opens connections and the second finds them idle. In both, most callers queue.
    for (const _ of [1, 2]) {
      const results = await Promise.all(names.map((name) => tenant.run(name, ask, pool)));
      expect(results.map(({ rows }) => rows[0].tenant)).toEqual(names);
    }
    expect(releases).toEqual(Array(16).fill(true));
  });

  test('of a callback is its caller’s, whoever opened the connection', async () => {
    const pool = open({ max: 1 });
    const seenByCallbacks = () =>
      new Promise((resolve) => {
        pool.query('SELECT 1', () => {
          const afterQuery = tenant.getStore();
          pool.connect((_, client, done) => {
            client.query('SELECT 1', () => resolve([afterQuery, tenant.getStore()], done()));
          });
        });
      });
    expect(await Promise.all(['a', 'b'].map((name) => tenant.run(name, seenByCallbacks)))).toEqual([
      ['a', 'a'],
      ['b', 'b'],
    ]);
  });

  test.each([pg.Pool, Pool])('of a new connection is its caller’s, on %o', async (Class) => {
    const seen = [];
    const note = (what) => seen.push(`${what} ${String(tenant.getStore())}`);
    const password = () => (note('password'), database.login.password);
    const options = { password, onConnect: () => note('onConnect') };
    const pool = tenant.run('maker', () => open(options, Class));
    pool.on('connect', () => note('connect'));
    const clients = await Promise.all(
      ['a', 'b'].map((name) => tenant.run(name, () => pool.connect())),
    );
    await eventually(() => seen.length).toBe(6);
    for (const client of clients) client.release();
    expect(seen.toSorted((a, b) => a.localeCompare(b))).toEqual(
      ['connect', 'onConnect', 'password'].flatMap((what) => [`${what} a`, `${what} b`]),
    );
  });
});

test.each(
  Object.entries({
    'a lazy proxy': (pool) => new Proxy({}, { get: (_, key) => pool[key] }),
    'a plain proxy': (pool) => new Proxy(pool, {}),
    'an object that inherits from it': (pool) => Object.create(pool),
  }),
)('it works through %s', async (_, wrap) => {
  const pool = open();
  const wrapper = wrap(pool);
  let loans = 0;
  wrapper.on('acquire', () => loans++);
  await insert(wrapper, 1);
  (await wrapper.connect()).release();
  await withTransaction(wrapper, (tx) => insert(tx.resource, 2));
  await new AdvisoryLock(wrapper, 'a').withLock(() => {});
  await expect(wrapper.query('BEGIN')).rejects.toMatchObject({ code: 'ERR_OPEN_TRANSACTION' });
  expect([loans, wrapper.totalCount, await database.items()]).toEqual([5, 1, [1, 2]]);
  await wrapper.end();
  await wrapper[Symbol.asyncDispose]();
  expect([pool.ended, wrapper.ended, await database.states()]).toEqual([true, true, []]);
});

describe('a patch of pg.Pool.prototype', () => {
  test('sees each call, with its own arguments and its pool', async () => {
    const pool = open();
    const spies = ['query', 'connect', 'end'].map((name) => vi.spyOn(pg.Pool.prototype, name));
    onTestFinished(() => spies.forEach((spy) => spy.mockRestore()));
    await pool.query('SELECT $1::int', [1]);
    await pool.end();
    expect(spies.map(({ mock }) => mock.calls)).toEqual([
      [['SELECT $1::int', [1]]],
      [[expect.any(Function)]],
      [[]],
    ]);
    expect(spies.map(({ mock }) => mock.contexts[0] === pool)).toEqual([true, true, true]);
  });

  test('can keep a query from the database', async () => {
    const pool = open();
    using spy = vi.spyOn(pg.Pool.prototype, 'query');
    spy.mockResolvedValueOnce({ rows: ['mocked'] }).mockReturnValueOnce('no promise');
    expect([await insert(pool, 1), insert(pool, 2)]).toEqual([{ rows: ['mocked'] }, 'no promise']);
    expect([await database.items(), pool.totalCount]).toEqual([[], 0]);
  });
});

describe('connectionTimeoutMillis', () => {
  const SLOW_HOOKS = Object.entries({
    onConnect: { onConnect: () => sleep(1200) },
    verify: { verify: (_, done) => setTimeout(() => done(), 1200) },
  });

  test.each(SLOW_HOOKS)('does not cover %s, as on pg.Pool', async (_, hooks) => {
    const run = async (Class) => {
      const pool = open({ max: 2, connectionTimeoutMillis: 500, ...hooks }, Class);
      const outcomes = await Promise.allSettled(times(3, () => pool.query('SELECT 1')));
      return outcomes.map(({ reason }) => reason?.message);
    };
    const [theirs, ours] = await Promise.all([run(pg.Pool), run(Pool)]);
    expect(theirs).toEqual([undefined, undefined, 'timeout exceeded when trying to connect']);
    expect(ours).toEqual(theirs);
  });

  test('does not cover onConnect for a transaction or a lock either', async () => {
    const pool = open({ connectionTimeoutMillis: 500, onConnect: () => sleep(800) });
    await Promise.all([
      withTransaction(pool, (tx) => insert(tx.resource, 1)),
      new AdvisoryLock(pool, 'a').tryLock().then((held) => held.unlock()),
    ]);
    expect(await database.items()).toEqual([1]);
  });

  test('still ends the wait of a caller whose new connection went to another', async () => {
    const pool = open({ max: 1, connectionTimeoutMillis: 400, onConnect: () => sleep(600) });
    const caller = failure(pool.connect());
    using _urgent = await pool.resources.acquire({ priority: 1, timeoutMs: Infinity });
    expect((await caller).message).toBe('timeout exceeded when trying to connect');
  });

  test.each(
    Object.entries({
      acquireTimeoutMs: [{ acquireTimeoutMs: 200 }, (pool) => pool.connect()],
      createTimeoutMs: [
        { connectionTimeoutMillis: 200, createTimeoutMs: 200 },
        (pool) => pool.connect(),
      ],
      'a call’s own timeoutMs': [
        { connectionTimeoutMillis: 200 },
        (pool) => transaction(pool, { timeoutMs: 200 }),
      ],
    }),
  )('%s does cover onConnect', async (_, [options, borrow]) => {
    const pool = open(Object.assign({ onConnect: () => sleep(1000) }, options));
    expect((await failure(borrow(pool))).message).toMatch(/timeout|Timed out/);
  });

  test('ends a connect that a custom Client never finishes, and closes one that is late', async () => {
    class Late extends pg.Client {
      connect(callback) {
        setTimeout(() => new pg.Client(database.login).connect().then(finish), 300);
        const finish = (real) => {
          this.end = (done) => real.end(done);
          callback();
        };
      }
    }
    const pool = open({ Client: Late, connectionTimeoutMillis: 50 });
    const { message } = await failure(pool.connect());
    await pool.end();
    expect(message).toBe('Connection terminated due to connection timeout');
    await sleep(500);
    await eventually(database.states).toEqual([]);
  });
});

describe('idle connections that have gone silent', () => {
  test.each([
    [1, 10],
    [10, 10],
    [25, 10],
    [1, 20],
  ])('do not make %i callers time out, with a max of %i', async (callers, max) => {
    const proxy = await startProxy(database);
    const limits = { max, connectionTimeoutMillis: 2000, validateAfterIdleMs: 50 };
    const pool = open({ connectionString: proxy.url, ...limits });
    const [errors, warnings] = [errorsOf(pool), warningsOf(pool)];
    await fill(pool, 10);
    await sleep(60);
    proxy.silenceOpenLinks();
    await Promise.all(times(callers, (id) => insert(pool, id)));
    await eventually(() => pool.resources.stats().destroyed).toBe(10);
    expect([(await database.items()).length, errors, warnings]).toEqual([callers, [], []]);
  });
});

test('by default nothing is pinged after a short quiet, or on a timer', async () => {
  const proxy = await startProxy(database);
  const pool = open({ connectionString: proxy.url, idleTimeoutMillis: 0 });
  const pings = () => proxy.sent.filter((message) => message.includes('SELECT 1')).length;
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
  onTestFinished(() => void vi.useRealTimers());
  await pool.query('SELECT 7');
  vi.advanceTimersByTime(9900);
  await pool.query('SELECT 7');
  expect([pings(), vi.getTimerCount()]).toEqual([0, 0]);
  vi.advanceTimersByTime(10_000);
  await pool.query('SELECT 7');
  expect(pings()).toBe(1);
});

test('a pool from another copy of this version takes transactions and locks', async () => {
  vi.resetModules();
  const other = await import('foundation-utils/postgres');
  expect(other.withTransaction).not.toBe(withTransaction);
  const pool = open({ max: 2 }, other.Pool);
  const bare = await pool.resources.use((client) => client);
  await withTransaction(pool, async (tx) => {
    await insert(tx.resource, 1);
    await expect(bare.query('ROLLBACK')).rejects.toMatchObject({ code: 'ERR_GUARD_CONSUMED' });
  });
  await other.withTransaction(pool, (tx) => insert(tx.resource, 2));
  await new AdvisoryLock(pool, 'a').withLock(async () => {
    const { acquired } = pool.resources.stats();
    expect(await new other.AdvisoryLock(pool, 'a').tryLock()).toBeUndefined();
    // Both copies share the in-process queue, so the second caller took no connection.
    expect(pool.resources.stats().acquired).toBe(acquired);
  });
  expect(await database.items()).toEqual([1, 2]);
});
