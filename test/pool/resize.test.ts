import { PoolClosedError } from 'foundation-utils';
import { expect, test } from 'vitest';
import { poolWith, tick, useVirtualClock, warm, watch } from '../support/pool.js';

useVirtualClock();

const borrow = (pool, count) => Promise.all(Array.from({ length: count }, () => pool.acquire()));

test('growing serves waiters, and fills a higher minimum', async () => {
  const { pool, backend } = poolWith({ maxSize: 1 });
  const callers = [1, 2, 3].map(() => watch(pool.acquire()));
  await tick();
  pool.resize({ maxSize: (backend.config.maxSize = 2) });
  await tick();
  expect(callers.map(({ state }) => state)).toEqual(['resolved', 'resolved', 'pending']);
  pool.resize({ maxSize: (backend.config.maxSize = 6), minSize: 5 });
  await pool.ready();
  expect(backend.live).toHaveLength(5);
});

test('shrinking destroys idle resources now, longest idle first', async () => {
  const { pool, backend, reasons } = poolWith();
  await warm(pool, 4);
  pool.resize({ maxSize: 2 });
  expect(backend.live.map(({ id }) => id)).toEqual([3, 4]);
  expect(reasons).toEqual(['idle', 'idle']);
});

test('shrinking destroys lent ones on return, unreset, and lends only under the maximum', async () => {
  const { pool, backend } = poolWith({ maxSize: 3 }, { reset: 'succeeds' });
  const leases = await borrow(pool, 3);
  const caller = watch(pool.acquire());
  pool.resize({ maxSize: 1 });
  const seen = [];
  for (const lease of leases) {
    lease.returnResource();
    await tick();
    seen.push(`${backend.live.length} ${caller.state}`);
  }
  expect(seen).toEqual(['2 pending', '1 pending', '1 resolved']);
  expect(backend.calls).toMatchObject({ create: 3, reset: 1 });
});

test('growing again spares what is still lent', async () => {
  const { pool, reasons } = poolWith();
  const leases = await borrow(pool, 3);
  pool.resize({ maxSize: 1 });
  pool.resize({ maxSize: 3 });
  for (const lease of leases) lease.returnResource();
  expect(reasons).toEqual([]);
});

test('creates past the new maximum do not start, or are destroyed as they end', async () => {
  const { pool, backend } = poolWith({ maxConcurrentCreates: 2 }, { create: 'slow' });
  const callers = [1, 2, 3, 4].map(() => watch(pool.acquire()));
  await tick();
  pool.resize({ maxSize: 1 });
  await tick(500);
  expect(callers.filter(({ state }) => state === 'resolved')).toHaveLength(1);
  expect(backend.calls).toMatchObject({ create: 2, destroy: 1 });
});

test('a tryAcquire that could now only wait for a holder gives up', async () => {
  const { pool } = poolWith({}, { create: ['succeeds', 'hangs'] });
  await pool.acquire();
  const attempt = pool.tryAcquire();
  pool.resize({ maxSize: 1 });
  expect(await attempt).toBeUndefined();
});

test('a lower minimum resolves ready, and lets idle resources be evicted', async () => {
  const behaviours = { create: ['succeeds', 'succeeds', 'hangs'] };
  const { pool, backend } = poolWith({ minSize: 3, maxIdleMs: 100 }, behaviours);
  const ready = watch(pool.ready());
  await tick(10);
  pool.resize({ minSize: 1 });
  await tick(89);
  expect([ready.at, backend.live.length]).toEqual([10, 2]);
  await tick(1);
  expect(backend.live).toHaveLength(1);
});

test.each([
  [{ maxSize: 0 }, 'maxSize must be'],
  [{ maxSize: Infinity }, 'maxSize must be'],
  [{ maxSize: 9, minSize: '1' }, 'minSize must be'],
  [{ maxSize: null }, 'maxSize must be'],
  [{ maxSize: 1 }, 'minSize (2) must not be above maxSize (1)'],
  [{ minSize: 5 }, 'minSize (5) must not be above maxSize (4)'],
  [{ max: 5 }, 'Unknown option "max"'],
  [5, 'options must be an object'],
])('%o throws and changes nothing', (options, message) => {
  const { pool } = poolWith({ maxSize: 4, minSize: 2 });
  expect(() => pool.resize(options)).toThrow(message);
  expect(pool.stats()).toMatchObject({ maxSize: 4, minSize: 2 });
});

test('a closed pool cannot be resized', async () => {
  const { pool } = poolWith();
  await pool.close();
  expect(() => pool.resize({ minSize: 1 })).toThrow(PoolClosedError);
});
