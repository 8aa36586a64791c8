import { PoolClosedError } from 'foundation-utils';
import { expect, test, vi } from 'vitest';
import { poolWith, tick, useVirtualClock, warm, watch } from '../support/pool.js';

useVirtualClock();

test('the end of an await using block closes the pool', async () => {
  const { pool, reasons } = poolWith({ minSize: 2 }, { validate: 'succeeds' });
  {
    await using scoped = pool;
    await scoped.ready();
  }
  expect(reasons).toEqual(['closed', 'closed']);
  expect(vi.getTimerCount()).toBe(0);
  for (const call of [pool.acquire(), pool.tryAcquire(), pool.use(() => {}), pool.ready()]) {
    await expect(call).rejects.toMatchObject({ name: 'PoolClosedError', code: 'ERR_POOL_CLOSED' });
  }
});

test('those already waiting are served, by a new resource if need be', async () => {
  const { pool, backend } = poolWith({ maxSize: 1 });
  const lease = await pool.acquire();
  const served = Promise.all([pool.use(({ id }) => id), pool.use(({ id }) => id)]);
  const closed = pool.close();
  lease.discard();
  expect(await served).toEqual([2, 2]);
  expect(await closed).toEqual({ forced: 0 });
  expect(backend.live).toEqual([]);
});

test('the deadline is 30 s, and the close then waits for the forced destroys', async () => {
  const { pool } = poolWith({}, { destroy: 'slow' });
  const [lease] = await Promise.all([pool.acquire(), pool.acquire()]);
  const closed = watch(pool.close());
  await tick(31_000);
  expect(closed).toMatchObject({ value: { forced: 2 }, at: 30_050 });
  expect(() => lease.takeOwnership()).toThrow(PoolClosedError);
});

test('a second close waits for the first, and may bring the deadline forward', async () => {
  const { pool } = poolWith();
  await pool.acquire();
  const closes = [watch(pool.close({ timeoutMs: Infinity })), watch(pool.close())];
  await tick(60_000);
  closes.push(watch(pool.close({ timeoutMs: 10 })));
  await tick(10);
  for (const closed of closes) expect(closed).toMatchObject({ value: { forced: 1 }, at: 60_010 });
  expect(await pool.close({ timeoutMs: 5 })).toEqual({ forced: 1 });
  expect(vi.getTimerCount()).toBe(0);
});

test('a create that outlasts the deadline is told to stop, and its resource is destroyed', async () => {
  const { pool, backend, reasons } = poolWith({ minSize: 1 }, { create: 'manual' });
  const closed = watch(pool.close({ timeoutMs: 10 }));
  await tick(10);
  expect(closed.value).toEqual({ forced: 0 });
  expect(backend.pending[0].signal.reason).toBeInstanceOf(PoolClosedError);
  backend.pending[0].succeed();
  await tick();
  expect(reasons).toEqual(['late']);
  expect(vi.getTimerCount()).toBe(0);
});

test('a close waits for the destroy of a late resource', async () => {
  const config = { createTimeoutMs: 10, createAttempts: 1 };
  const { pool } = poolWith(config, { create: 20, destroy: 'slow' });
  watch(pool.acquire());
  await tick(20);
  const closed = watch(pool.close());
  await tick(100);
  expect(closed.at).toBe(70);
});

test.each(['throws', 'rejects', 'hangs'])(
  'a destroy that %s does not fail a close',
  async (destroy) => {
    const { pool, errors } = poolWith({}, { destroy });
    await warm(pool, 2);
    const closed = watch(pool.close());
    await tick(5000);
    expect(closed.value).toEqual({ forced: 0 });
    expect(errors).toHaveLength(2);
  },
);
