// Where `Pool` does something that pg.Pool would not, somebody is told.

import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import {
  AdvisoryLock,
  OpenTransactionError,
  Pool,
  transaction,
  withTransaction,
} from 'foundation-utils/postgres';
import { describe, expect, test } from 'vitest';
import { poolsOn, processWarnings, warningsOf } from '../support/drop-in.js';
import {
  canPipeline,
  errorsOf,
  eventually,
  failure,
  insert,
  usePostgres,
} from '../support/postgres.js';

const database = await usePostgres();
const open = poolsOn(database);
const SLOW = 'INSERT INTO items SELECT 1 FROM pg_sleep(30)';
const MODES = canPipeline ? [{}, { pipeline: true }] : [{}];

describe('a transaction that pool.query leaves open', () => {
  const FORMS = Object.entries({
    'a string': (pool) => pool.query('BEGIN'),
    'a config': (pool) => pool.query({ text: 'START TRANSACTION', name: 'start' }),
    'several statements': (pool) => pool.query('/* hidden */ begin; DELETE FROM items'),
    'a chained commit': (pool) => pool.query('BEGIN; COMMIT AND CHAIN'),
    'a callback': (pool) => new Promise((_, reject) => pool.query('BEGIN', reject)),
    'values and a callback': (pool) => new Promise((_, reject) => pool.query('BEGIN', [], reject)),
  });

  describe.each([...MODES, { maxUses: 1 }])('with %o', (options) => {
    test.each(FORMS)('is rolled back, and fails the call: %s', async (_, begin) => {
      const pool = open(options);
      const [warnings, errors] = [warningsOf(pool), errorsOf(pool)];
      await insert(pool, 1);
      const error = await failure(begin(pool));
      expect(error).toBeInstanceOf(OpenTransactionError);
      expect(error).toMatchObject({ name: 'OpenTransactionError', code: 'ERR_OPEN_TRANSACTION' });
      expect(error.message).toMatch(/connect\(\).*withTransaction/);
      expect(await database.states()).not.toContain('idle in transaction');
      await insert(pool, 2);
      expect([await database.items(), warnings, errors]).toEqual([[1, 2], [], []]);
    });
  });

  test('fails only its own call, keeps the connection, and names its caller', async () => {
    const pool = open({ max: 1 });
    async function caller() {
      await pool.query('BEGIN');
    }
    const whole = 'BEGIN; INSERT INTO items VALUES (2); COMMIT';
    const outcomes = await Promise.allSettled([insert(pool, 1), caller(), pool.query(whole)]);
    expect(outcomes.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'fulfilled']);
    expect(outcomes[1].reason.stack).toContain('caller');
    expect([await database.items(), pool.resources.stats().created]).toEqual([[1, 2], 1]);
  });

  test('is told from a client that a listener borrows meanwhile', async () => {
    const pool = open();
    for (const client of await Promise.all([pool.connect(), pool.connect()])) client.release();
    const warnings = warningsOf(pool);
    let borrowed;
    pool.once('acquire', () => (borrowed = pool.connect()));
    await pool.query('SELECT 1');
    const client = await borrowed;
    await client.query('BEGIN');
    client.release();
    await eventually(() => warnings).toEqual(['WARN_ROLLED_BACK']);
  });
});

describe('rollbackOnRelease: false', () => {
  const suitePool = (options) => open({ max: 1, rollbackOnRelease: false, ...options });

  test('lets a test suite wrap each test in a transaction', async () => {
    const pool = suitePool({ validateAfterIdleMs: 0, onReturn: (client) => client.query('') });
    const warnings = warningsOf(pool);
    await pool.query('BEGIN');
    await pool.query('SET TRANSACTION ISOLATION LEVEL SERIALIZABLE');
    const client = await pool.connect();
    void insert(client, 1);
    client.release();
    expect((await pool.query('SELECT id FROM items')).rows).toEqual([{ id: 1 }]);
    await pool.query('ROLLBACK');
    expect([await database.items(), warnings]).toEqual([[], []]);
  });

  test.each(['SELECT 1 / 0', 'SELECT count(*) FROM items FOR UPDATE'])(
    'keeps a transaction in which %s has failed, for its savepoint',
    async (text) => {
      const pool = suitePool();
      await pool.query('BEGIN; INSERT INTO items VALUES (1); SAVEPOINT one');
      const client = await pool.connect();
      await failure(client.query(text));
      client.release();
      await pool.query('ROLLBACK TO one');
      await pool.query('COMMIT');
      expect(await database.items()).toEqual([1]);
    },
  );

  test('must be a boolean', () => {
    expect(() => open({ rollbackOnRelease: 'no' })).toThrow('rollbackOnRelease must be a boolean');
  });
});

describe('WARN_ROLLED_BACK', () => {
  test.each(
    Object.entries({
      'an open transaction': (client) => client.query('BEGIN').then(() => client.release()),
      'a failed one': (client) =>
        failure(client.query('BEGIN; SELECT 1 / 0')).then(() => client.release()),
      'a BEGIN in flight': (client) => [client.query('BEGIN'), client.release()],
      'a BEGIN after the release': (client) => {
        client.release();
        return client.query('BEGIN');
      },
    }),
  )('tells of %s', async (_, leave) => {
    const pool = open({ max: 1 });
    const warnings = warningsOf(pool);
    await leave(await pool.connect());
    await insert(pool, 1);
    expect([await database.items(), warnings]).toEqual([[1], ['WARN_ROLLED_BACK']]);
  });

  test('is not for a statement that was sent after the release and opened nothing', async () => {
    const pool = open({ max: 1 });
    const warnings = warningsOf(pool);
    const client = await pool.connect();
    client.release();
    await Promise.all([insert(client, 1), insert(pool, 2)]);
    expect([await database.items(), warnings]).toEqual([[1, 2], []]);
  });

  test('is not for a transaction of ours, even one that is aborted during its BEGIN', async () => {
    const pool = open({ max: 1 });
    const warnings = warningsOf(pool);
    await (await transaction(pool)).cleanupNow();
    const controller = new AbortController();
    pool.once('acquire', (client) =>
      client.connection.once('commandComplete', () => controller.abort()),
    );
    await failure(transaction(pool, { signal: controller.signal }));
    await insert(pool, 1);
    expect([await database.items(), warnings]).toEqual([[1], []]);
  });
});

describe.each(MODES)('WARN_CANCELLED, with %o', (mode) => {
  const timedOut = async (client) => {
    await failure(client.query(SLOW));
  };

  test.each(
    Object.entries({
      async 'a release after a query_timeout'(pool) {
        const client = await pool.connect();
        await timedOut(client);
        client.release();
      },
      async 'a release with that error'(pool) {
        const client = await pool.connect();
        client.release(await failure(client.query(SLOW)));
      },
      async 'a release with a statement that nobody awaits'(pool) {
        const client = await pool.connect();
        void client.query({ text: SLOW, query_timeout: 60_000 });
        client.release(true);
      },
      'a query_timeout in pool.query': timedOut,
      'a query_timeout in withTransaction': (pool) =>
        failure(withTransaction(pool, (tx) => tx.resource.query(SLOW))),
    }),
  )('and no error follows %s', async (_, abandon) => {
    const pool = open({ ...mode, query_timeout: 300, validateTimeoutMs: 50 });
    const [warnings, errors] = [warningsOf(pool), errorsOf(pool)];
    await abandon(pool);
    await pool.end();
    expect([warnings, errors, await database.states()]).toEqual([['WARN_CANCELLED'], [], []]);
  });

  test('is not for a failed statement, a listener’s, or a cancel that was asked for', async () => {
    const pool = open(mode);
    const warnings = warningsOf(pool);
    pool.once('release', (_, client) => client.query('SELECT pg_sleep(30)'));
    await failure(pool.query('SELECT 1 / 0'));
    const signal = AbortSignal.timeout(200);
    await failure(
      pool.resources.use((client) => client.query(SLOW), { signal, discardOnAbort: true }),
    );
    await pool.end();
    expect(warnings).toEqual([]);
  });
});

describe('a lent client that dies', () => {
  test.each([
    ['is killed', () => database.killAll()],
    ['loses its socket', (client) => client.connection.stream.destroy()],
    ['is ended by its borrower', (client) => client.end()],
  ])('frees its slot if it %s, and its late release does nothing', async (_, harm) => {
    const pool = open({ max: 1 }).on('warning', () => {});
    const [events, errors] = [[], errorsOf(pool)];
    for (const name of ['acquire', 'release']) pool.on(name, () => events.push(name));
    const dead = await pool.connect();
    const waiting = pool.connect();
    await harm(dead);
    const next = await waiting;
    dead.release();
    dead.release(true);
    expect([pool.totalCount, pool.idleCount, errors]).toEqual([1, 0, []]);
    expect(events).toEqual(['acquire', 'release', 'acquire']);
    await insert(next, 1);
    next.release();
  });

  test('gives no warning if the program itself ends it under a statement', async () => {
    const pool = open();
    const warnings = warningsOf(pool);
    pool.on('acquire', (client) => setTimeout(() => void client.end(), 50));
    expect((await failure(pool.query(SLOW))).message).toBe('Connection terminated');
    await pool.end();
    expect(warnings).toEqual([]);
  });

  test('does not keep end() waiting', async () => {
    const pool = open().on('warning', () => {});
    await pool.connect();
    await Promise.all([pool.end(), database.killAll()]);
    expect(pool.ended).toBe(true);
  });

  test.each([
    ['connect', (pool) => pool.connect().then((client) => [client, () => client.release()])],
    [
      'a lease',
      (pool) => pool.resources.acquire().then((held) => [held.resource, () => held.discard()]),
    ],
  ])('gives one WARN_CONNECTION_LOST if it was held through %s for LISTEN', async (_, borrow) => {
    const pool = open();
    const heard = [];
    pool.on('warning', (...args) => heard.push(args));
    const [client, release] = await borrow(pool);
    await client.query('LISTEN news');
    await Promise.all([new Promise((resolve) => client.once('end', resolve)), database.killAll()]);
    release();
    expect(heard).toEqual([[expect.any(Error), client]]);
    expect(heard[0][0]).toMatchObject({ code: 'WARN_CONNECTION_LOST', cause: { code: '57P01' } });
    expect(inspect(heard[0][0], { depth: 9 })).not.toContain(database.login.password);
  });

  test('gives no warning if a statement, a listener or a lock’s signal is told', async () => {
    const pool = open();
    const [warnings, errors] = [warningsOf(pool), errorsOf(pool)];
    const [running, listening] = await Promise.all([pool.connect(), pool.connect()]);
    listening.on('error', () => {});
    const held = await new AdvisoryLock(pool, 'a').lock();
    const told = [failure(running.query(SLOW)), once(held.signal, 'abort')];
    await Promise.all([...told, database.killAll()]);
    await eventually(() => pool.totalCount).toBe(0);
    expect([warnings, errors]).toEqual([[], []]);
  });

  test('is one error event if it dies after its release, under a statement', async () => {
    const pool = open();
    const errors = errorsOf(pool);
    const client = await pool.connect();
    const statement = failure(client.query(SLOW));
    client.release();
    await Promise.all([statement, database.killAll()]);
    await eventually(() => pool.totalCount).toBe(0);
    await pool.end();
    expect(errors).toHaveLength(1);
  });
});

test('with no listener, each code is one process warning', async () => {
  const warnings = processWarnings();
  const pool = open({ max: 1 });
  for (const text of ['BEGIN', 'BEGIN', SLOW, SLOW]) {
    const client = await pool.connect();
    void client.query(text);
    client.release(text === SLOW);
  }
  await pool.end();
  expect(warnings.map(({ code }) => code)).toEqual(['WARN_ROLLED_BACK', 'WARN_CANCELLED']);
});

test('a limit that is changed in pool.options draws one process warning', async () => {
  const warnings = processWarnings();
  const pool = open();
  await pool.query('SELECT 1');
  pool.options.max = 20;
  await Promise.all([pool.query('SELECT 1'), pool.query('SELECT 1')]);
  expect(warnings).toMatchObject([{ message: expect.stringMatching(/options\.max.*resize/) }]);
});

describe('a listener that throws', () => {
  const no = new Error('no tenant');
  const refuse = () => {
    throw no;
  };

  test.each([
    ['a new connection', () => undefined],
    ['an idle one', (pool) => pool.query('SELECT 1')],
  ])('on acquire fails the checkout of %s, so that nothing runs', async (_, warm) => {
    const pool = open({ max: 1 });
    await warm(pool);
    pool.once('acquire', refuse);
    const outcomes = await Promise.allSettled([insert(pool, 1), insert(pool, 2)]);
    expect([outcomes[0].reason, await database.items()]).toEqual([no, [2]]);
    expect(pool.resources.stats()).toMatchObject({ destroyed: 1, activeResources: 0 });
  });

  test('on release costs the connection, which it may have failed to reset', async () => {
    const pool = open({ max: 1 });
    const errors = errorsOf(pool);
    pool.once('release', refuse);
    await pool.query(`SET application_name = 'left over'`);
    const { rows } = await pool.query('SHOW application_name');
    expect([rows, errors]).toEqual([[{ application_name: '' }], [no]]);
  });

  test('is a process warning if nobody listens for errors', async () => {
    const warnings = processWarnings();
    const pool = open().once('remove', refuse);
    await pool.query('SELECT 1');
    await pool.end();
    expect(warnings).toMatchObject([{ message: expect.stringContaining('no tenant') }]);
  });
});

describe('with leakThresholdMs', () => {
  async function hoarder(pool) {
    return pool.connect();
  }

  test('leak fires, and a timeout names the oldest holder after pg’s words', async () => {
    const warnings = processWarnings();
    const pool = open({ max: 2, leakThresholdMs: 20, connectionTimeoutMillis: 500 });
    const leaked = once(pool, 'leak');
    const first = await hoarder(pool);
    const [leak] = await leaked;
    pool.on('leak', () => {});
    const second = await pool.connect();
    const { message } = await failure(pool.query('SELECT 1'));
    for (const client of [first, second]) client.release();
    expect(message).toMatch(/^timeout exceeded when trying to connect\b.* \d+ ms.*\n +at hoarder /);
    expect(leak.stack).toMatch(/^ +at hoarder /);
    expect([leak.resource === first, Object.keys(leak), warnings]).toEqual([
      true,
      ['stack', 'heldMs'],
      [],
    ]);
  });

  test('a leak with no listener is one process warning', async () => {
    const warnings = processWarnings();
    const pool = open({ leakThresholdMs: 10 });
    const clients = [await hoarder(pool), await hoarder(pool)];
    await sleep(50);
    for (const client of clients) client.release();
    expect(warnings).toMatchObject([{ message: expect.stringContaining('hoarder') }]);
  });

  test('an advisory lock is no leak, whether held or awaited', async () => {
    const pools = [open({ leakThresholdMs: 10 }), open({ leakThresholdMs: 10 })];
    const leaks = [];
    for (const pool of pools) pool.on('leak', (leak) => leaks.push(leak));
    await Promise.all(pools.map((pool) => new AdvisoryLock(pool, 'a').withLock(() => sleep(100))));
    expect(leaks).toEqual([]);
  });
});

test('a pg.Pool that lacks a method which we replace is refused, with both versions', () => {
  const base = Object.getPrototypeOf(Object.getPrototypeOf(Pool.prototype));
  const { newClient } = base;
  delete base.newClient;
  try {
    expect(() => open()).toThrow(/foundation-utils 0\.\d+\.\d+.* pg 8\.\d+\.\d+.*newClient/);
  } finally {
    base.newClient = newClient;
  }
});
