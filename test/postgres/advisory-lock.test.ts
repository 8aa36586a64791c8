import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { LockTimeoutError, SharedGuard, trackGuards } from 'foundation-utils';
import { AdvisoryLock, LockLostError, postgresPool } from 'foundation-utils/postgres';
import { expect, test } from 'vitest';
import { eventually, usePostgres } from '../support/postgres.js';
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
