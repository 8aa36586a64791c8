// Waiters and holders whose server goes silent, and those who only seem to be in that state because
// their own event loop is blocked. The clock is fake, and the server is real.

import { setTimeout as sleep } from 'node:timers/promises';
import { AdvisoryLock, LockLostError } from 'foundation-utils/postgres';
import pg from 'pg';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { usePostgres } from '../support/postgres.js';
import { startProxy } from '../support/proxy.js';

const database = await usePostgres();
await database.column(
  `CREATE ROLE plain LOGIN PASSWORD 'plain'; REVOKE USAGE ON LANGUAGE plpgsql FROM PUBLIC`,
);
const WITHOUT_PLPGSQL = { user: 'plain', password: 'plain' };
const KEY = 7n;

/** Opens a pool of one connection behind a proxy, and then installs fake timers. */
async function setUp(settings = {}) {
  const proxy = await startProxy(database);
  const connection = { ...database.login, port: new URL(proxy.url).port, ...settings };
  const pool = database.pool({ minSize: 0, validateAfterIdleMs: Infinity }, connection);
  const client = await pool.use((client) => client);
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
  onTestFinished(async () => {
    proxy.cut();
    await vi.advanceTimersByTimeAsync(5000);
    vi.useRealTimers();
  });
  return { proxy, pool, client, lock: new AdvisoryLock(pool, KEY) };
}

/** Holds the lock on a plain client, which has no timers, and gives the function that frees it. */
async function holdElsewhere() {
  const client = await new pg.Client(database.url).connect();
  onTestFinished(() => client.end());
  await client.query(`SELECT pg_advisory_lock(${KEY})`);
  return () => client.query('SELECT pg_advisory_unlock_all()');
}

/** Moves the clock on without running a timer, and then runs the next one, which is now late. */
async function blockEventLoop(ms) {
  const read = performance.now.bind(performance);
  const spy = vi.spyOn(performance, 'now').mockImplementation(() => read() + ms);
  onTestFinished(() => spy.mockRestore());
  await vi.advanceTimersToNextTimerAsync();
}

/** Gives an object whose `outcome` is set once `promise` has settled. */
function watch(promise) {
  const watched = {};
  const settle = (outcome) => (watched.outcome = outcome);
  promise.then(settle, settle);
  return watched;
}

/** Resolves once the client has the reply to all that it has sent. */
async function answered(client) {
  while (!client.readyForQuery) await sleep(1);
  await sleep(1);
}

describe('a waiter', () => {
  test.each([
    ['its first try', 'pg_try_advisory_lock', {}],
    ['a slice of its wait', 'DO $$', {}],
    ['the last slice', 'SELECT pg_advisory_lock', { lock_timeout: 900 }],
    ['a wait without PL/pgSQL', 'SELECT pg_advisory_', WITHOUT_PLPGSQL],
  ])('gives up, and closes its connection, if %s gets no reply', async (_, text, settings) => {
    await holdElsewhere();
    const { proxy, pool, client, lock } = await setUp(settings);
    const silenced = proxy.silenceAfter(text);
    const wait = watch(lock.lock());
    await silenced;
    await vi.advanceTimersByTimeAsync(9000);
    expect(wait.outcome).toBeUndefined();
    await vi.advanceTimersByTimeAsync(7000);
    expect(wait.outcome?.message).toMatch(/server did not answer.*advisory lock/);
    expect([client.connection.stream.destroyed, pool.stats().activeResources]).toEqual([true, 0]);
  });

  test('that calls tryLock with no timeout gives up too', async () => {
    const { proxy, lock } = await setUp();
    proxy.silence();
    const attempt = watch(lock.tryLock({ timeoutMs: Infinity }));
    await vi.advanceTimersByTimeAsync(12_000);
    expect(attempt.outcome?.message).toMatch('server did not answer');
  });

  test.each([
    ['with', {}],
    ['without', WITHOUT_PLPGSQL],
  ])('%s PL/pgSQL waits on for as long as the server answers', async (_, settings) => {
    const free = await holdElsewhere();
    const { proxy, lock } = await setUp(settings);
    const slices = () => proxy.sent.filter((text) => text.includes('xact_lock')).length;
    const wait = lock.withLock(() => 'granted');
    for (let round = 0; round < 3; round++) {
      const seen = slices();
      while (slices() === seen) await sleep(5);
      await vi.advanceTimersByTimeAsync(8000);
    }
    await free();
    expect(await wait).toBe('granted');
  });

  test('whose event loop was blocked reads the reply that came meanwhile', async () => {
    const { proxy, lock } = await setUp();
    const silenced = proxy.silenceAfter('pg_try_advisory_lock');
    const wait = lock.withLock(() => 'granted');
    await silenced;
    await blockEventLoop(60_000);
    proxy.resume();
    expect(await wait).toBe('granted');
  });
});

describe('a holder', () => {
  test('counts the silence from its last answered heartbeat, however late its timers are', async () => {
    const { proxy, client, lock } = await setUp();
    const held = await lock.lock();
    for (let beat = 0; beat < 20; beat++) {
      await vi.advanceTimersByTimeAsync(1000);
      await answered(client);
    }
    proxy.silence();
    await blockEventLoop(9000);
    await vi.advanceTimersByTimeAsync(4000);
    expect(held.signal.aborted).toBe(false);
    await vi.advanceTimersByTimeAsync(1000);
    expect(held.signal.reason).toBeInstanceOf(LockLostError);
  });

  test('counts from when it sent a heartbeat, and not from when the slow reply came', async () => {
    const { proxy, client, lock } = await setUp();
    const held = await lock.lock();
    const silenced = proxy.silenceAfter('SELECT 1');
    await vi.advanceTimersByTimeAsync(1000);
    await silenced;
    await vi.advanceTimersByTimeAsync(10_000);
    proxy.resume();
    await answered(client);
    proxy.silence();
    await vi.advanceTimersByTimeAsync(4000);
    expect(held.signal.aborted).toBe(false);
    await vi.advanceTimersByTimeAsync(1000);
    expect(held.signal.reason).toBeInstanceOf(LockLostError);
  });

  test('counts from when it asked for the lock, if no heartbeat is ever answered', async () => {
    const { proxy, lock } = await setUp();
    const silenced = proxy.silenceAfter('pg_try_advisory_lock');
    const wait = lock.lock();
    await silenced;
    await vi.advanceTimersByTimeAsync(8000);
    proxy.resume();
    const held = await wait;
    proxy.silence();
    await vi.advanceTimersByTimeAsync(7000);
    expect(held.signal.reason).toBeInstanceOf(LockLostError);
  });

  test('whose event loop was blocked keeps its lock if the server still answers', async () => {
    const { client, lock } = await setUp();
    await using held = await lock.lock();
    await blockEventLoop(60_000);
    for (let beat = 0; beat < 20; beat++) {
      await answered(client);
      await vi.advanceTimersByTimeAsync(1000);
    }
    expect(held.signal.aborted).toBe(false);
  });
});
