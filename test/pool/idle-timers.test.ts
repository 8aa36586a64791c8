import { ResourcePool } from 'foundation-utils';
import { expect, test, vi } from 'vitest';
import { processWarnings } from '../support/drop-in.js';
import { poolWith, tick, useVirtualClock, warm } from '../support/pool.js';

useVirtualClock();

const checkedPool = (config = {}) => poolWith({ minSize: 0, ...config }, { validate: 'succeeds' });

test('a pool has a timer only while something is idle', async () => {
  const { pool } = checkedPool();
  const counts = [vi.getTimerCount()];
  await warm(pool);
  counts.push(vi.getTimerCount());
  (await pool.acquire()).discard();
  counts.push(vi.getTimerCount());
  await warm(pool);
  await vi.runAllTimersAsync();
  expect([counts, pool.stats().totalResources]).toEqual([[0, 1, 0], 0]);
});

test('the timer runs out while every resource is lent', async () => {
  const { pool } = checkedPool();
  for (let loan = 0; loan < 1000; loan++) await warm(pool);
  using _lease = await pool.acquire();
  await vi.runAllTimersAsync();
  expect(vi.getTimerCount()).toBe(0);
});

test('short loans do not put off a health check', async () => {
  const { pool, backend } = checkedPool({ healthCheckIntervalMs: 100, validateAfterIdleMs: 1e6 });
  for (let step = 0; step < 7; step++) {
    await warm(pool);
    await tick(30);
  }
  expect(backend.calls.validate).toBe(2);
});

test('a leak with no listener is one process warning, and a listener gets the resource', async () => {
  const warnings = processWarnings();
  const pool = new ResourcePool({ name: 'orders', leakThresholdMs: 10 }, () => ({ key: 'secret' }));
  const leaks = [];
  {
    using _listening = pool.on('leak', (leak) => leaks.push(leak));
    const { resource } = await pool.acquire();
    await tick(10);
    expect([leaks[0].resource === resource, warnings]).toEqual([true, []]);
    expect(JSON.stringify(leaks)).not.toContain('secret');
  }
  await Promise.all([pool.acquire(), pool.acquire()]);
  await tick(10);
  expect(warnings).toEqual([
    { code: 'WARN_LEAK', message: expect.stringMatching(/^Pool "orders".*10 ms.*\n.*idle-timers/) },
  ]);
});
