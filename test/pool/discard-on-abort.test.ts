import { getEventListeners } from 'node:events';
import { ResourcePool } from 'foundation-utils';
import { describe, expect, test, vi } from 'vitest';
import { poolWith, tick, useVirtualClock, warm, watch } from '../support/pool.js';

useVirtualClock();

function covered() {
  const controller = new AbortController();
  const { signal } = controller;
  return {
    options: { signal, discardOnAbort: true },
    abort: () => controller.abort('stop'),
    listeners: () => getEventListeners(signal, 'abort').length,
  };
}

describe.each(['acquire', 'tryAcquire'])('%s', (method) => {
  test.each([0, 1])('with %i idle, an abort discards the lease', async (idle) => {
    const { pool, reasons } = poolWith();
    await warm(pool, idle);
    const { options, abort, listeners } = covered();
    const lease = await pool[method](options);
    abort();
    expect([lease.disposed, reasons, listeners()]).toEqual([true, ['discarded'], 0]);
  });

  test.each(['returnResource', 'takeOwnership'])('an abort after %s does nothing', async (end) => {
    const { pool, reasons } = poolWith();
    const { options, abort, listeners } = covered();
    (await pool[method](options))[end]();
    expect(listeners()).toBe(0);
    const next = await pool.acquire();
    abort();
    expect([next.disposed, reasons]).toEqual([false, []]);
  });

  test('a lease that an earlier listener on the signal returns is discarded too', async () => {
    const { pool, reasons } = poolWith();
    const { options, abort } = covered();
    options.signal.addEventListener('abort', () => lease.returnResource());
    const lease = await pool[method](options);
    abort();
    expect(reasons).toEqual(['discarded']);
  });

  test('an abort while the lease is on its way rejects', async () => {
    const { pool } = poolWith();
    await warm(pool);
    const { options, abort } = covered();
    const lease = pool[method](options);
    abort();
    await expect(lease).rejects.toBe('stop');
    expect(pool.stats().activeResources).toBe(0);
  });

  test('an abort by the validate that precedes the loan rejects', async () => {
    const { pool } = poolWith();
    const { options, abort, listeners } = covered();
    await warm(pool.withHealthChecker(abort));
    await expect(pool[method](options)).rejects.toBe('stop');
    expect([pool.stats().activeResources, listeners()]).toEqual([0, 0]);
  });

  test('without the option or without a signal, the loan is not covered', async () => {
    const { pool } = poolWith();
    const { options, abort } = covered();
    const plain = await pool[method]({ ...options, discardOnAbort: false });
    const unsignalled = await pool[method]({ discardOnAbort: true });
    abort();
    expect([plain.disposed, unsignalled.disposed]).toEqual([false, false]);
    await expect(pool[method]({ discardOnAbort: 1 })).rejects.toThrow('discardOnAbort must be');
  });
});

describe('use', () => {
  test("rejects at once, and the work's later rejection is not unhandled", async () => {
    const { pool, reasons } = poolWith({ maxSize: 1 });
    const { options, abort, listeners } = covered();
    const slow = () => new Promise((_, reject) => setTimeout(reject, 100, new Error('late')));
    const [used, next] = [watch(pool.use(slow, options)), watch(pool.acquire())];
    await tick(10);
    abort();
    await tick(100);
    expect(used).toMatchObject({ error: 'stop', at: 10 });
    expect([reasons, listeners(), next.value.resource.id]).toEqual([['discarded'], 0, 2]);
  });

  test('rejects with the reason, whenever the abort comes', async () => {
    for (let turns = 0; turns < 20; turns++) {
      const pool = new ResourcePool({ minSize: 0 }, () => ({}));
      const { options, abort, listeners } = covered();
      await warm(pool, turns % 2);
      const used = watch(pool.use(() => new Promise(() => {}), options));
      for (let turn = 0; turn < turns >> 1; turn++) await Promise.resolve();
      abort();
      await tick();
      expect([used.error, pool.stats().activeResources, listeners()]).toEqual(['stop', 0, 0]);
    }
  });

  test('with no abort settles as the work does, and keeps the resource', async () => {
    const { pool, reasons } = poolWith({ discardOnError: false });
    const { options, listeners } = covered();
    expect(await pool.use(({ id }) => id, options)).toBe(1);
    await expect(pool.use(() => JSON.parse('{'), options)).rejects.toThrow(SyntaxError);
    expect([reasons, listeners()]).toEqual([[], 0]);
  });

  test('does not start the work of a caller who aborts in the queue', async () => {
    const { pool } = poolWith({ maxSize: 1 });
    const { options, abort, listeners } = covered();
    await pool.acquire(options);
    const work = vi.fn();
    const used = pool.use(work, options);
    abort();
    await expect(used).rejects.toBe('stop');
    expect([work.mock.calls, listeners()]).toEqual([[], 0]);
  });
});

test('a close that takes the resource removes the listener', async () => {
  const { pool } = poolWith();
  const { options, listeners } = covered();
  await pool.acquire(options);
  void pool.close({ timeoutMs: 5 });
  await tick(5);
  expect(listeners()).toBe(0);
});
