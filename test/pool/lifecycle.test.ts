import { AcquireTimeoutError, ResourceCreateError, ResourcePool } from 'foundation-utils';
import { describe, expect, test } from 'vitest';
import { poolWith, tick, useVirtualClock, warm, watch } from '../support/pool.js';

useVirtualClock();

const callers = (pool, count) => Array.from({ length: count }, () => watch(pool.acquire()));

test('no more is created than the callers need', async () => {
  const { pool, backend } = poolWith({ minSize: 1 }, { create: 'slow' });
  callers(pool, 3);
  await tick(100);
  expect(backend.calls.create).toBe(3);
});

test('creates in flight are bounded by maxConcurrentCreates', async () => {
  const { pool, backend } = poolWith({ maxConcurrentCreates: 2 }, { create: 'slow' });
  callers(pool, 5);
  await tick(150);
  expect(backend.createTimes).toEqual([0, 0, 50, 50, 100]);
});

test('a create that has not started is dropped when its caller leaves', async () => {
  const { pool, backend } = poolWith({ maxConcurrentCreates: 1 }, { create: 'slow' });
  for (let i = 0; i < 5; i++) watch(pool.acquire({ timeoutMs: 10 }));
  await tick(500);
  expect(backend.calls.create).toBe(1);
});

test('a resource that comes after its timeout is destroyed, not lent', async () => {
  const config = { maxSize: 1, createTimeoutMs: 10 };
  const { pool, backend, reasons } = poolWith(config, { create: [100, 'succeeds'] });
  const [caller] = callers(pool, 1);
  await tick(100);
  expect(backend.live).toEqual([caller.value.resource]);
  expect(reasons).toEqual(['late']);
});

test('a create that fails after its timeout is reported, unless with the reason of its signal', async () => {
  const failures = [(signal) => signal.reason, () => new Error('own')];
  const create = ({ signal }) =>
    new Promise((_, reject) => (signal.onabort = () => reject(failures.shift()(signal))));
  const pool = new ResourcePool({ minSize: 0, createTimeoutMs: 10, createAttempts: 2 }, create);
  const names = [];
  pool.on('error', (error) => names.push(error.name));
  callers(pool, 1);
  await tick(100);
  expect(names).toEqual(['HookTimeoutError', 'HookTimeoutError', 'Error']);
});

test('a destroy that hangs frees its capacity after 5 s', async () => {
  const { pool, errors } = poolWith({ maxSize: 1 }, { destroy: 'hangs' });
  (await pool.acquire()).discard();
  const [caller] = callers(pool, 1);
  await tick(5000);
  expect(caller).toMatchObject({ state: 'resolved', at: 5000 });
  expect(errors).toMatchObject([{ code: 'ERR_POOL_HOOK_TIMEOUT', hook: 'destroy' }]);
});

describe('when creates fail', () => {
  test('creates that failed together count as one attempt', async () => {
    const { pool } = poolWith({}, { create: [...Array(6).fill('rejects'), 'succeeds'] });
    const all = callers(pool, 5);
    await tick(200);
    expect(all.map(({ state }) => state)).toEqual(Array(5).fill('resolved'));
  });

  test('an empty pool fails all who wait, and tries one create at a time', async () => {
    const { pool, backend } = poolWith({}, { create: 'rejects' });
    const all = callers(pool, 100);
    await tick(120);
    for (const { error } of all) expect(error).toBeInstanceOf(ResourceCreateError);
    expect(backend.calls.create).toBe(12);
  });

  test('creates that were queued keep to the backoff too', async () => {
    const { pool, backend } = poolWith({ maxConcurrentCreates: 1 }, { create: 'rejects' });
    callers(pool, 10);
    await tick(24);
    expect(backend.calls.create).toBe(1);
  });

  test('a stream of newcomers does not bring a retry forward', async () => {
    const { pool, backend } = poolWith({}, { create: 'rejects' });
    for (let ms = 0; ms < 25; ms++) {
      callers(pool, 1);
      await tick(ms < 24 ? 1 : 0);
    }
    expect(backend.createTimes).toEqual([0]);
  });

  test('callers keep waiting for the resources that are alive', async () => {
    const { pool } = poolWith({}, { create: ['succeeds', 'rejects'] });
    const lease = await pool.acquire();
    const [patient] = callers(pool, 1);
    const hasty = watch(pool.acquire({ timeoutMs: 5000 }));
    await tick(10_000);
    expect(hasty.error).toBeInstanceOf(AcquireTimeoutError);
    expect(hasty.error.cause.message).toBe('create failed');
    lease.returnResource();
    await tick();
    expect(patient.state).toBe('resolved');
  });

  test('callers do not wait for a lent resource that is known to be dead', async () => {
    const { pool } = poolWith({ createAttempts: 3 }, { create: ['succeeds', 'rejects'] });
    (await pool.acquire()).resource.invalidate();
    const [caller] = callers(pool, 1);
    await tick(120);
    expect(caller.error).toBeInstanceOf(ResourceCreateError);
  });

  test('a new caller hears of a long outage, or of its end, within 250 ms', async () => {
    const { pool, backend } = poolWith({ minSize: 1 }, { create: 'rejects' });
    await tick(60_000);
    for (const state of ['rejected', 'rejected', 'resolved']) {
      if (state === 'resolved') backend.heal();
      const [caller] = callers(pool, 1);
      await tick(250);
      expect(caller.state).toBe(state);
    }
  });

  test('a retry that hangs does not hold up the next', async () => {
    const { pool } = poolWith({}, { create: ['rejects', 'rejects', 'hangs', 'succeeds'] });
    const [first] = callers(pool, 2);
    await tick(100);
    expect(first.state).toBe('resolved');
  });

  test('an old run of failures does not cost a later caller its retries', async () => {
    const { pool } = poolWith({}, { create: [...Array(5).fill('throws'), 'succeeds'] });
    const [first] = callers(pool, 1);
    await tick(3000);
    const [later] = callers(pool, 1);
    await tick(120);
    expect([first.state, later.state]).toEqual(['rejected', 'resolved']);
  });

  test('a success ends the run of failures', async () => {
    const create = ['throws', 'throws', 'succeeds', 'throws', 'throws', 'succeeds'];
    const { pool } = poolWith({}, { create });
    for (let round = 0; round < 2; round++) {
      const [caller] = callers(pool, 1);
      await tick(120);
      caller.value.discard();
    }
    expect(pool.stats().acquired).toBe(2);
  });

  test('a resource that is invalidated as it is made counts as a failure', async () => {
    let destroyed = 0;
    const factory = { create: ({ invalidate }) => invalidate(), destroy: () => destroyed++ };
    const [caller] = callers(new ResourcePool({ minSize: 0 }, factory), 1);
    await tick(120);
    expect(caller.error.cause.message).toMatch('invalidated as it was created');
    expect(destroyed).toBe(3);
  });

  test.each([
    [
      Object.assign(new Error('secret'), { code: 'ECONNREFUSED' }),
      '1 attempt failed (ECONNREFUSED);',
    ],
    [undefined, '1 attempt failed;'],
  ])('the message has the code of the cause but not its text', async (cause, message) => {
    const pool = new ResourcePool({ minSize: 0, createAttempts: 1 }, () => Promise.reject(cause));
    const error = await pool.acquire().catch((thrown) => thrown);
    expect(error).toMatchObject({ name: 'ResourceCreateError', code: 'ERR_POOL_CREATE', cause });
    expect(error.message).toContain(message);
    expect(error.message).not.toContain('secret');
  });
});

describe('when resources die as soon as they are made', () => {
  function flapping() {
    const made = poolWith({ minSize: 2 });
    const dying = made.pool.on('create', ({ resource }) => queueMicrotask(resource.invalidate));
    return { ...made, dying };
  }

  test('the minimum is refilled ever more slowly, and for good once they live', async () => {
    const { backend, dying } = flapping();
    await tick(10_000);
    expect(backend.calls.create).toBeGreaterThan(20);
    expect(backend.calls.create).toBeLessThan(50);
    dying.cleanupNow();
    await tick(1000);
    expect(backend.live).toHaveLength(2);
  });

  test('a caller does not wait for that, and nor does the heir of an old resource', async () => {
    const { pool, backend, dying } = flapping();
    await tick(5000);
    dying.cleanupNow();
    (await pool.acquire()).returnResource();
    await tick(2000);
    backend.live[0].invalidate();
    await tick();
    expect(backend.live).toHaveLength(2);
  });
});

describe('ready', () => {
  test('resolves when the minimum is filled', async () => {
    const { pool } = poolWith({ minSize: 2 }, { create: [10, 30] });
    const all = [watch(pool.ready()), watch(pool.ready())];
    await tick(30);
    expect(all.map(({ at }) => at)).toEqual([30, 30]);
    await pool.ready();
  });

  test('rejects when it cannot be, even if a part of it was', async () => {
    const { pool } = poolWith({ minSize: 2 }, { create: ['succeeds', 'rejects'] });
    const ready = watch(pool.ready());
    await tick(120);
    expect(ready.error).toBeInstanceOf(ResourceCreateError);
  });

  test('takes a timeout, and is rejected by a close', async () => {
    const { pool } = poolWith({ minSize: 1 }, { create: 'slow' });
    const [hasty, patient] = [watch(pool.ready({ timeoutMs: 5 })), watch(pool.ready())];
    await tick(5);
    void pool.close();
    await tick();
    expect([hasty.error.waitingFor, patient.error.name]).toEqual(['create', 'PoolClosedError']);
  });
});

test('invalidateAll retires the idle now, the lent on return, and those being created', async () => {
  const { pool, backend, reasons } = poolWith(
    { minSize: 3 },
    { create: ['succeeds', 'succeeds', 'slow'] },
  );
  await warm(pool, 2);
  const lease = await pool.acquire();
  pool.invalidateAll();
  expect(backend.live).toEqual([lease.resource]);
  lease.returnResource();
  await tick(100);
  expect(reasons).toEqual(Array(3).fill('invalidateAll'));
  expect(backend.live.map(({ id }) => id)).toEqual([4, 5, 6]);
});
