import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { LockTimeoutError, ResourcePool, SharedGuard, trackGuards } from 'foundation-utils';
import { AdvisoryLock, LockLostError, postgresPool } from 'foundation-utils/postgres';
import pg from 'pg';
import { expect, onTestFinished, test, vi } from 'vitest';
import { eventually, failure, usePostgres } from '../support/postgres.js';
import { startNode } from '../support/program.js';
import { startProxy } from '../support/proxy.js';

const database = await usePostgres();
const LOCKS = `FROM pg_locks WHERE locktype = 'advisory'`;
/** Whether each advisory lock at the server is granted, holders first. */
const locks = () => database.column(`SELECT granted ${LOCKS} ORDER BY granted DESC`);
const heldKeys = () => database.column(`SELECT classid::bigint << 32 | objid::bigint ${LOCKS}`);

// Processes on different releases must agree on these for ever.
test.each([
  ['', '-2039914840885289964'],
  ['abc', '-5010229573455851542'],
  ['nightly-report', '7440995589958059143'],
  ['ключ 🔑', '-3836600963690129900'],
  ["'); DROP TABLE items; --", '7994024745318730676'],
  ['42', '8306709966045482637'],
  [42n, '42'],
  [-(2n ** 63n), '-9223372036854775808'],
  [2n ** 63n - 1n, '9223372036854775807'],
])('the key %s is the number %s', async (key, number) => {
  await using _held = await new AdvisoryLock(database.pool(), key).lock();
  expect(await heldKeys()).toEqual([number]);
  if (typeof key !== 'string') return;
  const formula = `SELECT ('x' || left(encode(sha256(convert_to($1, 'UTF8')), 'hex'), 16))::bit(64)::bigint`;
  expect(await database.column(formula, [key])).toEqual([number]);
});

test('a bad pool, key or option is refused', async () => {
  const pool = database.pool();
  expect(() => new AdvisoryLock({}, 'a')).toThrow('pool must be a ResourcePool');
  expect(() => new AdvisoryLock(pool, 42)).toThrow('key must be a string or a bigint, got 42');
  expect(() => new AdvisoryLock(pool, 2n ** 63n)).toThrow(RangeError);
  await expect(new AdvisoryLock(pool, 'a').lock({ wait: 1 })).rejects.toThrow('"wait"');
});

test('an unlock frees the lock and the connection, and different keys do not meet', async () => {
  const pool = database.pool();
  using tracker = trackGuards();
  const [a, b] = await Promise.all(['a', 'b'].map((key) => new AdvisoryLock(pool, key).lock()));
  expect(tracker.open()).toHaveLength(2);
  await Promise.all([a.unlock(), a.unlock(), b[Symbol.asyncDispose]()]);
  expect([await locks(), tracker.open(), a.signal.aborted]).toEqual([[], [], false]);
  expect(pool.stats()).toMatchObject({ activeResources: 0, destroyed: 0 });
});

test('callers of one pool wait by priority, and leave the holder its connections', async () => {
  const pool = database.pool({ maxSize: 2 });
  const order = [];
  const take = async (priority) => {
    await using _held = await new AdvisoryLock(pool, 'a').lock({ priority });
    await pool.use((client) => client.query('SELECT 1'));
    order.push(priority);
  };
  await Promise.all([0, 1, 3, 2, 4].map(take));
  expect(order).toEqual([0, 4, 3, 2, 1]);
});

test.each(['aborts', 'times out', 'loses its SharedGuard'])(
  'a wait that %s leaves no lock and no blocked backend',
  async (how) => {
    const held = await new AdvisoryLock(database.pool(), 'a').lock();
    const pool = database.pool({ maxSize: 1 });
    const shared = new SharedGuard(new AdvisoryLock(pool, 'a'));
    const controller = new AbortController();
    const timeoutMs = how === 'times out' ? 300 : undefined;
    const wait = shared.lock({ signal: controller.signal, timeoutMs }).catch((error) => error.name);
    if (how !== 'times out') await eventually(locks).toEqual([true, false]);
    if (how === 'aborts') controller.abort();
    if (how === 'loses its SharedGuard') await shared.cleanupNow();
    const names = { aborts: 'AbortError', 'times out': LockTimeoutError.name };
    expect(await wait).toBe(names[how] ?? 'GuardConsumedError');
    await eventually(locks).toEqual([true]);
    await held.unlock();
    expect(await locks()).toEqual([]);
    await (await new AdvisoryLock(pool, 'a').lock()).unlock();
  },
);

test('a grant that crosses the abort is given up too', async () => {
  const proxy = await startProxy(database);
  const controller = new AbortController();
  void proxy.silenceAfter('pg_advisory_lock');
  const lock = new AdvisoryLock(database.pool({}, proxy.url), 'a');
  const wait = lock.lock({ signal: controller.signal }).catch((reason) => reason);
  await eventually(() => proxy.sent.join()).toContain('pg_advisory_lock');
  controller.abort('gone');
  expect(await wait).toBe('gone');
  proxy.resume();
  await eventually(() => database.states().then((states) => states.length)).toBeLessThan(2);
  await eventually(locks).toEqual([]);
});

test('a wait for a connection or for a local holder times out as a lock timeout', async () => {
  const pool = database.pool({ maxSize: 1 });
  await using _held = await new AdvisoryLock(pool, 'a').lock();
  for (const key of ['a', 'b']) {
    const wait = new AdvisoryLock(pool, key).lock({ timeoutMs: 10 });
    await expect(wait).rejects.toThrow(LockTimeoutError);
  }
});

test('a wait outlasts the timeouts of the pool and of its queries', async () => {
  const held = await new AdvisoryLock(database.pool(), 'a').lock();
  const connection = { connectionString: database.url, query_timeout: 200 };
  const pool = database.pool({ maxSize: 1, acquireTimeoutMs: 20 }, connection);
  const lease = await pool.acquire({ timeoutMs: Infinity });
  const wait = new AdvisoryLock(pool, 'a').lock();
  await sleep(50);
  lease.returnResource();
  await sleep(300);
  await held.unlock();
  await using granted = await wait;
  expect(granted.signal.aborted).toBe(false);
});

test('the signal fires when the connection is lost, and the lock can be taken again', async () => {
  const lock = new AdvisoryLock(database.pool({ maxSize: 1 }), 'a');
  await using lost = await lock.lock();
  await Promise.all([once(lost.signal, 'abort'), database.killAll()]);
  expect(lost.signal.reason).toBeInstanceOf(LockLostError);
  expect(lost.signal.reason.cause.code).toBe('57P01');
  await using _again = await lock.lock();
  await lost.unlock();
  expect(await locks()).toEqual([true]);
});

test('the signal fires when a close takes the connection away', async () => {
  const pool = postgresPool(database.url);
  await using held = await new AdvisoryLock(pool, 'a').lock();
  await Promise.all([once(held.signal, 'abort'), pool.close({ timeoutMs: 0 })]);
  expect(await locks()).toEqual([]);
});

test('an unlock that finds no lock in the session is reported, and costs the connection', async () => {
  const pool = database.pool();
  const errors = [];
  let client;
  pool.on('error', (error) => errors.push(error.code));
  pool.on('acquire', ({ resource }) => (client = resource));
  const held = await new AdvisoryLock(pool, 'a').lock();
  await client.query('SELECT pg_advisory_unlock_all()');
  await held.unlock();
  expect([errors, pool.stats().destroyed]).toEqual([['ERR_LOCK_LOST'], 1]);
});

test('processes lose no update to one row, though one is killed while it holds the lock', async () => {
  await database.column('INSERT INTO items VALUES (0)');
  const start = (...args) => startNode(['test/postgres/lock-worker.js', database.url, ...args]);
  const doomed = start('stall', '1');
  await doomed.printed('holding');
  const workers = [1, 2, 3].map(() => start('add', '50'));
  await eventually(locks).toEqual([true, false, false, false]);
  expect(await database.items()).toEqual([0]);
  doomed.child.kill('SIGKILL');
  for (const worker of workers) expect(await worker.ended).toEqual({ code: 0, output: '' });
  expect(await database.items()).toEqual([150]);
  expect(await locks()).toEqual([]);
});

test('the holder can build an index concurrently while another pool waits', async () => {
  const pool = database.pool();
  const held = await new AdvisoryLock(pool, 'a').lock();
  const wait = new AdvisoryLock(database.pool(), 'a').lock();
  await eventually(locks).toEqual([true, false]);
  await pool.use((client) => client.query('CREATE INDEX CONCURRENTLY ON items (id)'));
  await held.unlock();
  const granted = await wait;
  expect(await locks()).toEqual([true]);
  await granted.unlock();
  expect(await locks()).toEqual([]);
});

test.each([
  ['lock_timeout', 200, '55P03'],
  ['lock_timeout', 1700, '55P03'],
  ['statement_timeout', 200, '57014'],
  ['statement_timeout', 1700, '57014'],
])("the server's %s of %i ends a wait", async (setting, ms, code) => {
  await using _held = await new AdvisoryLock(database.pool(), 'a').lock();
  const pool = database.pool({}, { ...database.login, [setting]: ms });
  const start = performance.now();
  await expect(new AdvisoryLock(pool, 'a').lock()).rejects.toMatchObject({ code });
  expect(performance.now() - start).toBeGreaterThanOrEqual(ms);
});

test('a wait leaves the settings of its session as they were', async () => {
  const held = await new AdvisoryLock(database.pool(), 'a').lock();
  const pool = database.pool({ maxSize: 1 }, { ...database.login, lock_timeout: 60_000 });
  const wait = new AdvisoryLock(pool, 'a').lock();
  await eventually(locks).toEqual([true, false]);
  await held.unlock();
  await (await wait).unlock();
  const { rows } = await pool.use((client) => client.query('SHOW lock_timeout'));
  expect([rows, pool.stats().created]).toEqual([[{ lock_timeout: '1min' }], 1]);
});

test("a lock outlasts the server's idle_session_timeout, which then applies again", async () => {
  const options = '-c idle_session_timeout=300';
  const pool = database.pool({ minSize: 0 }, { ...database.login, options });
  const held = await new AdvisoryLock(pool, 'a').lock();
  await sleep(1200);
  expect([held.signal.aborted, await locks()]).toEqual([false, [true]]);
  await held.unlock();
  await eventually(database.states).toEqual([]);
});

test.each([
  ['postgresPool', () => postgresPool(database.url)],
  [
    "a pool of the user's own",
    () => {
      const create = () => new pg.Client(database.url).connect();
      return new ResourcePool({}, { create, destroy: (client) => client.end() });
    },
  ],
])('when %s is closed by force, the signal fires before the lock is freed', async (_, makePool) => {
  const pool = makePool();
  let client;
  pool.on('acquire', ({ resource }) => (client = resource));
  const held = await new AdvisoryLock(pool, 'a').lock();
  client.removeAllListeners();
  const { bytesWritten } = client.connection.stream;
  let sentByThen;
  held.signal.onabort = () => (sentByThen = client.connection.stream.bytesWritten - bytesWritten);
  await pool.close({ timeoutMs: 0 });
  expect(sentByThen).toBe(0);
});

test('a waiter that a close cuts off is told so', async () => {
  await using _held = await new AdvisoryLock(database.pool(), 'a').lock();
  const pool = postgresPool(database.url);
  const wait = failure(new AdvisoryLock(pool, 'a').lock());
  await eventually(locks).toEqual([true, false]);
  await pool.close({ timeoutMs: 0 });
  expect([(await wait).name, await locks()]).toEqual(['PoolClosedError', [true]]);
});

test('tryLock gives undefined if anyone holds the lock, and keeps no connection', async () => {
  const [mine, other] = [database.pool(), database.pool()];
  const held = await new AdvisoryLock(mine, 'a').tryLock();
  for (const pool of [mine, other])
    expect(await new AdvisoryLock(pool, 'a').tryLock()).toBeUndefined();
  expect(other.stats()).toMatchObject({ activeResources: 0, destroyed: 0 });
  await held.unlock();
  await using again = await new AdvisoryLock(other, 'a').tryLock();
  expect([again.signal.aborted, await locks()]).toEqual([false, [true]]);
});

test('tryLock does not wait for ever for a connection, and errors carry the name', async () => {
  const pool = database.pool({ maxSize: 1, acquireTimeoutMs: 20 });
  using _lease = await pool.acquire({ timeoutMs: Infinity });
  const lock = new AdvisoryLock(pool, 'a', { name: 'reports' });
  await expect(lock.tryLock()).rejects.toThrow('20 ms waiting for the lock "reports"');
  await expect(lock.tryLock({ wait: 1 })).rejects.toThrow('"wait"');
  expect(() => new AdvisoryLock(pool, 'a', { nam: 'x' })).toThrow('"nam"');
});

test('withLock gives the result or the error of its work, and unlocks', async () => {
  const lock = new AdvisoryLock(database.pool(), 'a');
  expect(await lock.withLock(locks)).toEqual([true]);
  await expect(lock.withLock(() => Promise.reject(new Error('work')))).rejects.toThrow('work');
  await expect(lock.withLock()).rejects.toThrow('work must be a function');
  expect(await locks()).toEqual([]);
});

test('withLock rejects if the lock was lost, whether or not the work noticed', async () => {
  const proxy = await startProxy(database);
  const lock = new AdvisoryLock(database.pool({ minSize: 0 }, proxy.url), 'a');
  const lose = ({ signal }) => Promise.all([once(signal, 'abort'), database.killAll()]);
  const own = new Error('own');
  await expect(lock.withLock(lose)).rejects.toThrow(LockLostError);
  await expect(lock.withLock(() => proxy.cut())).rejects.toThrow(LockLostError);
  const throwing = lock.withLock((held) => lose(held).then(() => Promise.reject(own)));
  await expect(throwing).rejects.toMatchObject({ name: 'LockLostError', cause: own });
});

test('a holder whose server has gone silent is told that the lock is lost', async () => {
  const proxy = await startProxy(database);
  const pool = database.pool({ minSize: 0 }, proxy.url);
  await pool.use(() => {});
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
  onTestFinished(() => void vi.useRealTimers());
  const held = await new AdvisoryLock(pool, 'a').lock();
  proxy.silence();
  await vi.advanceTimersByTimeAsync(10_000);
  expect(held.signal.aborted).toBe(false);
  await vi.advanceTimersByTimeAsync(10_000);
  expect(held.signal.reason).toBeInstanceOf(LockLostError);
  proxy.resume();
});

test('a waiter is not starved by others whose holds outlast its first slices', async () => {
  let isServed = false;
  const hog = async (lock) => {
    while (!isServed) await lock.withLock(() => sleep(980));
  };
  const hogs = [1, 2].map(() => hog(new AdvisoryLock(database.pool(), 'a')));
  await eventually(locks).toEqual([true, false]);
  const serve = () => (isServed = true);
  await new AdvisoryLock(database.pool(), 'a')
    .withLock(serve, { timeoutMs: 15_000 })
    .finally(serve);
  await Promise.all(hogs);
});

test('a role that may not use PL/pgSQL still waits for a lock', async () => {
  await database.column(
    `CREATE ROLE plain LOGIN PASSWORD 'plain'; REVOKE USAGE ON LANGUAGE plpgsql FROM PUBLIC`,
  );
  const held = await new AdvisoryLock(database.pool(), 'a').lock();
  const pool = database.pool({}, { ...database.login, user: 'plain', password: 'plain' });
  const wait = new AdvisoryLock(pool, 'a').withLock(locks);
  await Promise.race([wait, eventually(locks).toEqual([true, false])]);
  await held.unlock();
  expect(await wait).toEqual([true]);
});

test('it prints its key, the number that the server locks, and its state', async () => {
  const lock = new AdvisoryLock(database.pool(), 'abc', { name: 'reports' });
  const printed = () => inspect(lock, { breakLength: Infinity });
  const withState = (state) =>
    `AdvisoryLock { name: 'reports', key: 'abc', lockId: -5010229573455851542n, ${state} }`;
  expect(printed()).toBe(withState('isLocked: false, waiting: 0'));
  const held = await lock.lock();
  const second = lock.lock();
  expect(printed()).toBe(withState('isLocked: true, waiting: 1'));
  await held.unlock();
  const { signal } = await second;
  await database.column(`SELECT pg_terminate_backend(pid) ${LOCKS}`);
  await eventually(() => signal.aborted).toBe(true);
  expect(printed()).toBe(withState('isLocked: false, waiting: 0'));
  expect(inspect(new AdvisoryLock(database.pool(), 7n))).toBe(
    'AdvisoryLock { key: 7n, isLocked: false, waiting: 0 }',
  );
});
