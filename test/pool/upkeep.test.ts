import { PoolClosedError } from 'foundation-utils';
import { describe, expect, test } from 'vitest';
import { poolWith, tick, useVirtualClock, warm, watch } from '../support/pool.js';

useVirtualClock();

describe('idle eviction', () => {
  test('goes down to the minimum after ten minutes, with no health check needed', async () => {
    const { pool, backend, reasons } = poolWith({ minSize: 1, healthCheckIntervalMs: Infinity });
    await warm(pool, 3);
    await tick(599_999);
    expect(backend.live).toHaveLength(3);
    await tick(1);
    expect(reasons).toEqual(['idle', 'idle']);
  });

  test('counts from the last return, which a health check does not move', async () => {
    const config = { maxIdleMs: 100, healthCheckIntervalMs: 30 };
    const { pool, backend } = poolWith(config, { validate: 'succeeds' });
    const [a, b] = await Promise.all([pool.acquire(), pool.acquire()]);
    await tick(250);
    a.returnResource();
    await tick(40);
    b.returnResource();
    await tick(500);
    expect(backend.resources.map(({ destroyedAt }) => destroyedAt)).toEqual([350, 390]);
  });

  test('comes at most a sixteenth late after a busy spell, and never early', async () => {
    const { pool, backend } = poolWith({ maxIdleMs: 1600 });
    await warm(pool);
    await tick(30);
    for (let i = 0; i < 500; i++) await pool.use(() => {});
    await tick(1599);
    expect(backend.live).toHaveLength(1);
    await tick(101);
    expect(backend.live).toEqual([]);
  });

  test('catches up with a resource that was being checked when it fell due', async () => {
    const config = { maxIdleMs: 100, healthCheckIntervalMs: 90 };
    const { pool, backend } = poolWith(config, { validate: 'slow' });
    await warm(pool);
    await tick(150);
    expect(backend.live).toEqual([]);
  });

  test('starts again when the pool grows again', async () => {
    const { pool, backend } = poolWith({ minSize: 1, maxIdleMs: 100 });
    await tick(1000);
    await warm(pool, 2);
    await tick(100);
    expect(backend.live).toHaveLength(1);
  });
});

describe('a lifetime', () => {
  test('is shortened by up to a tenth, at random', async () => {
    const { pool, backend } = poolWith({ maxSize: 50, maxLifetimeMs: 10_000 });
    await warm(pool, 50);
    await tick(10_000);
    const times = backend.resources.map(({ destroyedAt }) => destroyedAt);
    expect(Math.min(...times)).toBeGreaterThanOrEqual(9000);
    expect(Math.max(...times)).toBeLessThanOrEqual(10_000);
    expect(new Set(times).size).toBeGreaterThan(10);
  });

  test('never takes a resource from its holder, and the minimum is refilled', async () => {
    const { pool, backend, reasons } = poolWith({ minSize: 1, maxLifetimeMs: 100 });
    const lease = await pool.acquire();
    await tick(1000);
    expect(reasons).toEqual([]);
    lease.returnResource();
    await tick();
    expect(reasons).toEqual(['lifetime']);
    expect(backend.live).toHaveLength(1);
  });
});

describe('a health check', () => {
  test('removes the dead among the idle, counts them, and leaves the lent alone', async () => {
    const validate = ({ id }) => (id === 1 ? 'resolves' : 'refuses');
    const { pool, backend } = poolWith({ validateAfterIdleMs: Infinity }, { validate });
    await warm(pool, 4);
    await pool.acquire();
    expect(await pool.healthCheck()).toBe(2);
    expect(backend.live.map(({ id }) => id)).toEqual([1, 4]);
  });

  test('runs every minute by itself once withHealthChecker has set a check', async () => {
    const { pool, backend } = poolWith({ minSize: 1, maxIdleMs: Infinity });
    await pool.ready();
    expect(await pool.healthCheck()).toBe(0);
    const checkedAt = [];
    expect(pool.withHealthChecker(() => true)).toBe(pool);
    pool.withHealthChecker(() => checkedAt.push(performance.now()) !== 2);
    await tick(180_000);
    expect(checkedAt).toEqual([60_000, 120_000, 180_000]);
    expect(backend.live.map(({ id }) => id)).toEqual([2]);
  });

  test('is bounded, and leaves resources on offer until their turn', async () => {
    const config = { maxSize: 3, maxConcurrentCreates: 1, validateAfterIdleMs: Infinity };
    const { pool, backend } = poolWith(
      { ...config, healthCheckIntervalMs: 10 },
      { validate: 'slow' },
    );
    await warm(pool, 3);
    const checked = watch(pool.healthCheck());
    await tick();
    expect(backend.pending).toHaveLength(1);
    expect((await pool.acquire()).resource.id).toBe(3);
    await tick(100);
    expect(checked).toMatchObject({ value: 0, at: 100 });
  });

  test('hands a sound resource to a caller who came meanwhile', async () => {
    const { pool, backend } = poolWith({ maxSize: 1 }, { validate: 'slow' });
    await warm(pool);
    void pool.healthCheck();
    await tick(10);
    const caller = watch(pool.acquire());
    await tick(40);
    expect(caller.state).toBe('resolved');
    expect(backend.calls.validate).toBe(1);
  });

  test('follows a validate that times out, so that silent resources are found together', async () => {
    const { pool } = poolWith({}, { validate: 'hangs' });
    await warm(pool, 10);
    const caller = watch(pool.acquire());
    await tick(10_000);
    expect(caller.value.resource.id).toBe(11);
  });

  test('settles when a close cuts it off, and is refused afterwards', async () => {
    const { pool } = poolWith({ validateTimeoutMs: Infinity }, { validate: 'hangs' });
    await warm(pool);
    const checked = watch(pool.healthCheck());
    await tick();
    const closed = watch(pool.close({ timeoutMs: 10 }));
    await tick(10);
    expect([checked.value, closed.value]).toEqual([1, { forced: 0 }]);
    await expect(pool.healthCheck()).rejects.toThrow(PoolClosedError);
  });
});
