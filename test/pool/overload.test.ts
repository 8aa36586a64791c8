// `npm run bench` shows that the time for each waiter stays flat; these count the work instead.

import { getEventListeners } from 'node:events';
import { expect, test, vi } from 'vitest';
import { poolWith, tick, useVirtualClock } from '../support/pool.js';

useVirtualClock();

const WAITERS = 100_000;

async function crowd(optionsOf) {
  const { pool } = poolWith({ maxSize: 1, maxIdleMs: Infinity, maxWaiting: WAITERS });
  const lease = await pool.acquire();
  const timers = vi.spyOn(globalThis, 'setTimeout');
  const names = new Set();
  const note = (error) => names.add(error.name);
  const waits = Array.from({ length: WAITERS }, (_, i) => pool.acquire(optionsOf(i)).catch(note));
  await expect(pool.acquire()).rejects.toMatchObject({ code: 'ERR_POOL_QUEUE_FULL' });
  return { pool, lease, timers, names, waits };
}

test('100,000 waiters that abort are gone when abort returns', async () => {
  const controller = new AbortController();
  const { signal } = controller;
  const { pool, lease, timers, names, waits } = await crowd((i) => ({ signal, priority: i % 7 }));
  expect(getEventListeners(signal, 'abort')).toHaveLength(1);
  controller.abort();
  expect([pool.stats().waiting, vi.getTimerCount(), timers.mock.calls.length]).toEqual([0, 0, 1]);
  await Promise.all(waits);
  expect([...names]).toEqual(['AbortError']);
  lease.returnResource();
  expect(pool.stats().availableResources).toBe(1);
});

test('100,000 waiters that time out take one timer for each distinct deadline', async () => {
  const { pool, timers, names, waits } = await crowd((i) => ({ timeoutMs: 10 + (i % 5) }));
  await tick(14);
  await Promise.all(waits);
  expect([...names]).toEqual(['AcquireTimeoutError']);
  expect(pool.stats()).toMatchObject({ waiting: 0, timedOut: WAITERS });
  expect([vi.getTimerCount(), timers.mock.calls.length]).toEqual([0, 5]);
});
