// Faults that other pools have had. Those of locks, scopes and transactions are tested with them.

import { AsyncLocalStorage } from 'node:async_hooks';
import {
  AcquireTimeoutError,
  HookTimeoutError,
  PoolClosedError,
  ResourceCreateError,
  ResourcePool,
} from 'foundation-utils';
import { expect, test, vi } from 'vitest';
import { poolWith, tick, useVirtualClock, warm, watch } from '../support/pool.js';

useVirtualClock();

test('a create that always fails is tried three spaced times, then only for the minimum', async () => {
  const { pool, backend } = poolWith({ minSize: 1 }, { create: 'rejects' });
  const caller = watch(pool.acquire());
  await tick(120);
  expect(caller.error).toBeInstanceOf(ResourceCreateError);
  expect(caller.error.cause.message).toBe('create failed');
  const [first, second, third, ...more] = backend.createTimes;
  expect(more).toEqual([]);
  expect(second - first).toBeGreaterThanOrEqual(25);
  expect(third - second).toBeGreaterThanOrEqual(50);

  await tick(600_000);
  const gaps = backend.createTimes.slice(11).map((time, i) => time - backend.createTimes[i + 10]);
  expect(Math.min(...gaps)).toBeGreaterThanOrEqual(20_000);
  expect(Math.max(...gaps)).toBeLessThanOrEqual(30_000);
  expect(new Set(gaps).size).toBeGreaterThan(1);
});

test('a failed create is not retried when nobody waits and there is no minimum', async () => {
  const { pool, backend } = poolWith({}, { create: 'throws' });
  watch(pool.acquire());
  await tick(60_000);
  expect(backend.calls.create).toBe(3);
});

test('slow destroys count towards the maximum', async () => {
  const { pool, backend } = poolWith({ maxSize: 2 }, { destroy: 'slow' });
  const all = watch(
    Promise.all(Array.from({ length: 10 }, async () => (await pool.acquire()).discard())),
  );
  await tick(250);
  expect(all.state).toBe('resolved');
  expect(backend.peak).toBe(2);
});

test.each(['rejects', 'throws', 'refuses', 'hangs'])(
  'a resource whose validate %s is destroyed, and the caller gets a new one',
  async (validate) => {
    const { pool, backend, reasons } = poolWith({ maxSize: 1 }, { validate });
    await warm(pool);
    const caller = watch(pool.acquire());
    await tick(5000);
    expect(caller.value.resource.id).toBe(2);
    expect(caller.at).toBe(validate === 'hangs' ? 5000 : 0);
    expect(backend.resources[0].destroys).toBe(1);
    expect(reasons).toEqual(['validate']);
  },
);

test('a create that never settles frees its capacity at its timeout', async () => {
  const config = { maxSize: 1, createTimeoutMs: 100 };
  const { pool, backend } = poolWith(config, { create: ['hangs', 'succeeds'] });
  const caller = watch(pool.acquire());
  await tick(99);
  expect(backend.pending[0].signal.aborted).toBe(false);
  await tick(1);
  expect(backend.pending[0].signal.reason).toBeInstanceOf(HookTimeoutError);
  await tick(40);
  expect(caller.state).toBe('resolved');
});

test.each(['same', 0, null, undefined, NaN, false])('%s can be every resource', async (value) => {
  const destroy = vi.fn();
  const pool = new ResourcePool({ maxSize: 3 }, { create: () => value, destroy });
  await warm(pool, 3);
  await warm(pool, 3);
  expect(await pool.use((resource) => resource)).toBe(value);
  await pool.close();
  expect(destroy.mock.calls).toEqual([[value], [value], [value]]);
});

test('a second return does nothing to the next holder', async () => {
  const { pool, backend } = poolWith({ maxSize: 1 });
  const a = await pool.acquire();
  a.returnResource();
  const b = await pool.acquire();
  const c = watch(pool.acquire());
  a.returnResource();
  a.discard();
  a[Symbol.dispose]();
  await tick();
  expect(c.state).toBe('pending');
  b.returnResource();
  await tick();
  expect(c.value.resource).toBe(backend.resources[0]);
});

test.each(['times out', 'aborts'])('a caller that %s is not given the resource', async (how) => {
  const { pool } = poolWith({ maxSize: 1 });
  const a = await pool.acquire();
  const controller = new AbortController();
  const b = watch(pool.acquire({ timeoutMs: 10, signal: controller.signal }));
  if (how === 'aborts') controller.abort('gone');
  await tick(10);
  expect(b.error).toEqual(how === 'aborts' ? 'gone' : expect.any(AcquireTimeoutError));
  a.returnResource();
  expect((await pool.acquire()).resource.id).toBe(1);
});

test.each(['create', 'validate'])('a caller may leave during a slow %s', async (hook) => {
  const { pool, backend } = poolWith({ maxSize: 1 }, { [hook]: 'slow' });
  if (hook === 'validate') await warm(pool);
  const caller = watch(pool.acquire({ timeoutMs: 10 }));
  await tick(50);
  expect(caller).toMatchObject({ at: 10, error: expect.any(AcquireTimeoutError) });
  expect(backend.live).toHaveLength(1);
  expect(pool.stats().availableResources).toBe(1);
});

test.each(['discard', 'takeOwnership', 'intoInner'])('a waiter is served after %s', async (how) => {
  const { pool, backend } = poolWith({ maxSize: 1 });
  const a = await pool.acquire();
  const b = watch(pool.acquire());
  if (how !== 'discard') a.resource.state = 'handed over';
  a[how]();
  await tick();
  expect(b.value.resource.id).toBe(2);
  b.value.returnResource();
  await pool.close();
  expect(backend.resources[0].destroys).toBe(how === 'discard' ? 1 : 0);
});

test('an idle resource that dies is dropped and replaced', async () => {
  const { pool, backend, reasons } = poolWith({ minSize: 1 });
  await pool.ready();
  backend.resources[0].invalidate();
  backend.resources[0].invalidate();
  await tick();
  expect(backend.live.map(({ id }) => id)).toEqual([2]);
  expect(reasons).toEqual(['invalidated']);
});

test('the use limit holds for a resource that never goes idle', async () => {
  const { pool, reasons } = poolWith({ maxSize: 1, maxUses: 2 });
  const ids = await Promise.all(Array.from({ length: 5 }, () => pool.use(({ id }) => id)));
  expect(ids).toEqual([1, 1, 2, 2, 3]);
  expect(reasons).toEqual(['uses', 'uses']);
});

test('the lifetime holds for a resource that never goes idle, even if no timer gets to run', async () => {
  const { pool, reasons } = poolWith({ maxSize: 1, maxLifetimeMs: 100 });
  let time = 0;
  vi.spyOn(performance, 'now').mockImplementation(() => time);
  const work = ({ id }) => ((time += 60), id);
  const ids = await Promise.all(Array.from({ length: 5 }, () => pool.use(work)));
  expect(ids).toEqual([1, 1, 2, 2, 3]);
  expect(reasons).toEqual(['lifetime', 'lifetime']);
});

test('the minimum is kept past maxIdleMs, not rebuilt', async () => {
  const { backend } = poolWith({ minSize: 2, maxIdleMs: 100 });
  await tick(10_000);
  expect(backend.calls).toMatchObject({ create: 2, destroy: 0 });
});

test('a close at once destroys the minimum that was still being created', async () => {
  const { pool, backend } = poolWith({ minSize: 3 }, { create: 'slow' });
  const closed = watch(pool.close().then(() => backend.calls.destroy));
  await tick(50);
  expect(closed).toMatchObject({ value: 3, at: 50 });
  expect(backend.live).toEqual([]);
});

test('a close ends at its deadline although a lease never returns', async () => {
  const { pool, backend } = poolWith({ maxSize: 1 });
  const lease = await pool.acquire();
  const waiter = watch(pool.acquire());
  const closed = watch(pool.close({ timeoutMs: 100 }));
  await tick(100);
  expect(closed).toMatchObject({ value: { forced: 1 }, at: 100 });
  expect(waiter).toMatchObject({ error: expect.any(PoolClosedError), at: 100 });
  lease.returnResource();
  expect(backend.resources[0].destroys).toBe(1);
  expect(vi.getTimerCount()).toBe(0);
});

test('a close waits for a destroy that had already begun', async () => {
  const { pool } = poolWith({}, { destroy: 'slow' });
  (await pool.acquire()).discard();
  const closed = watch(pool.close());
  await tick(100);
  expect(closed.at).toBe(50);
});

test('a timeout in an empty pool names the create and carries its error', async () => {
  const { pool } = poolWith({ createTimeoutMs: 100, acquireTimeoutMs: 150 }, { create: 'hangs' });
  const caller = watch(pool.acquire());
  await tick(150);
  expect(caller.error.waitingFor).toBe('create');
  expect(caller.error.message).toMatch(/150 ms waiting for a resource to be created \(0 of 10/);
  expect(caller.error.cause).toMatchObject({ name: 'HookTimeoutError', hook: 'create' });
});

test('hooks and listeners see the context of the pool, and each caller resumes in its own', async () => {
  vi.useRealTimers();
  const storage = new AsyncLocalStorage();
  const seen = new Set();
  const note = (name) => () => void seen.add(`${name} in ${String(storage.getStore())}`);
  const names = ['create', 'validate', 'reset', 'destroy'];
  const factory = Object.fromEntries(names.map((name) => [name, note(name)]));
  const config = { minSize: 0, maxSize: 1, maxIdleMs: 20, healthCheckIntervalMs: 5 };
  await using pool = storage.run('pool', () => new ResourcePool(config, factory));
  pool.on('acquire', note('listener'));
  const evicted = new Promise((resolve) => pool.on('destroy', resolve));
  const request = (name) => storage.run(name, () => pool.use(() => storage.getStore()));
  expect(await Promise.all([request('A'), request('B')])).toEqual(['A', 'B']);
  await evicted;
  expect(seen).toEqual(new Set([...names, 'listener'].map((name) => `${name} in pool`)));
});

test('no timer of the pool is set in the context of a caller', async () => {
  const storage = new AsyncLocalStorage();
  const contexts = new Set();
  const { setTimeout } = globalThis;
  vi.spyOn(globalThis, 'setTimeout').mockImplementation((task, ms) => {
    contexts.add(storage.getStore());
    return setTimeout(task, ms);
  });
  const { pool } = storage.run('pool', () => poolWith({ maxSize: 1 }, { reset: 'resolves' }));
  await storage.run('A', () => Promise.all([pool.use(() => {}), pool.use(() => {})]));
  expect([...contexts]).toEqual(['pool']);
});
