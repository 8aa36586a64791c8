import { getEventListeners } from 'node:events';
import {
  GuardConsumedError,
  Lease,
  QueueFullError,
  ResourceGuard,
  trackGuards,
} from 'foundation-utils';
import { describe, expect, test, vi } from 'vitest';
import { internalsOf } from '../../src/pool/internals.js';
import { poolWith, tick, useVirtualClock, warm, watch } from '../support/pool.js';

useVirtualClock();

describe('a lease', () => {
  test('goes back at the end of its block, also on a throw', async () => {
    const { pool } = poolWith();
    const failing = async () => {
      using lease = await pool.acquire();
      expect(lease).toBeInstanceOf(Lease);
      expect(lease).toBeInstanceOf(ResourceGuard);
      throw new Error('work failed');
    };
    await expect(failing()).rejects.toThrow('work failed');
    expect(pool.stats()).toMatchObject({ activeResources: 0, availableResources: 1 });
  });

  test('refuses use once it has ended, and never lets its resource be replaced', async () => {
    const { pool } = poolWith();
    const lease = await pool.acquire();
    expect(() => (lease.resource = {})).toThrow(TypeError);
    lease.returnResource();
    expect(() => lease.resource).toThrow(/Lease has ended/);
    expect(() => lease.takeOwnership()).toThrow(GuardConsumedError);
  });

  test('is listed by trackGuards where it was asked for, even after a wait', async () => {
    const { pool } = poolWith({ maxSize: 1 });
    using tracker = trackGuards();
    pool.on('create', () => {});
    const forgetful = () => pool.acquire();
    const lease = await forgetful();
    expect(tracker.open()).toEqual([{ stack: expect.stringContaining('forgetful') }]);
    lease.returnResource();
    expect(tracker.open()).toEqual([]);
  });
});

describe('the queue', () => {
  test('serves higher priority first, and equal priority in order of arrival', async () => {
    const { pool } = poolWith({ maxSize: 1 });
    const order = [];
    const priorities = [0, -1, 5, undefined, 5, 1];
    await Promise.all(priorities.map((priority, i) => pool.use(() => order.push(i), { priority })));
    expect(order).toEqual([2, 4, 5, 0, 3, 1]);
  });

  test('is not jumped by a holder that returns and asks again', async () => {
    const { pool } = poolWith({ maxSize: 1 }, { validate: 'slow' });
    const lease = await pool.acquire();
    const waiter = watch(pool.acquire());
    lease.returnResource();
    const again = watch(pool.acquire());
    await tick(100);
    expect([waiter.state, again.state]).toEqual(['resolved', 'pending']);
  });

  test('times each caller out at its own deadline, by default after 30 s', async () => {
    const { pool } = poolWith({ maxSize: 1 });
    await pool.acquire();
    const callers = [undefined, 500, 20].map((timeoutMs) => watch(pool.acquire({ timeoutMs })));
    await tick(7);
    callers.push(watch(pool.acquire({ timeoutMs: 20 })));
    await tick(30_000);
    expect(callers.map(({ at }) => at)).toEqual([30_000, 500, 20, 27]);
  });

  test('refuses an aborted signal even when a resource is ready', async () => {
    const { pool } = poolWith();
    await warm(pool);
    await expect(pool.acquire({ signal: AbortSignal.abort('no') })).rejects.toBe('no');
    expect(pool.stats().availableResources).toBe(1);
  });

  test('notices a signal that a hook aborts on the way in', async () => {
    const { pool, backend } = poolWith({}, { validate: 'slow' });
    await warm(pool);
    const controller = new AbortController();
    backend.onHook = () => controller.abort('no');
    await expect(pool.acquire({ signal: controller.signal })).rejects.toBe('no');
  });

  test('shares one timer and one listener, and leaves neither behind', async () => {
    const { pool } = poolWith({ maxSize: 1, maxIdleMs: Infinity });
    const lease = await pool.acquire();
    const { signal } = new AbortController();
    const all = Promise.all(Array.from({ length: 50 }, () => pool.use(() => {}, { signal })));
    await tick();
    expect([vi.getTimerCount(), getEventListeners(signal, 'abort').length]).toEqual([1, 1]);
    lease.returnResource();
    await all;
    expect([vi.getTimerCount(), getEventListeners(signal, 'abort').length]).toEqual([0, 0]);
  });

  test('refuses the caller past maxWaiting at once, and only while it is full', async () => {
    const { pool } = poolWith({ maxSize: 1, maxWaiting: 2 });
    const lease = await pool.acquire();
    const waiters = [watch(pool.acquire()), watch(pool.acquire())];
    await expect(pool.acquire()).rejects.toThrow(QueueFullError);
    lease.returnResource();
    waiters.push(watch(pool.acquire()));
    await tick();
    expect(waiters.map(({ state }) => state)).toEqual(['resolved', 'pending', 'pending']);
  });

  test.each([
    ['a cold pool', 0],
    ['idle resources that are being validated', 10],
  ])('counts towards maxWaiting only those who wait for a holder, with %s', async (_, idle) => {
    const { pool } = poolWith({ maxWaiting: 1 }, { create: 'resolves', validate: 'slow' });
    await warm(pool, idle);
    const callers = Array.from({ length: 12 }, () => watch(pool.use(() => {})));
    await tick(200);
    expect(callers.map(({ state }) => state)).toEqual([...Array(11).fill('resolved'), 'rejected']);
    expect(callers[11].error.name).toBe('QueueFullError');
  });

  test('does not serve a caller whose abort is what freed the resource', async () => {
    const { pool } = poolWith({ maxSize: 1 });
    const lease = await pool.acquire();
    const controller = new AbortController();
    controller.signal.addEventListener('abort', () => lease.returnResource());
    const callers = [watch(pool.acquire({ signal: controller.signal })), watch(pool.acquire())];
    controller.abort();
    await tick();
    expect(callers.map(({ state }) => state)).toEqual(['rejected', 'resolved']);
  });

  test('with maxWaiting 0 still lets callers wait for their own creates', async () => {
    const { pool } = poolWith({ maxSize: 2, maxWaiting: 0 }, { create: 'slow' });
    const callers = [1, 2, 3].map(() => watch(pool.acquire()));
    await tick(50);
    expect(callers.map(({ state }) => state)).toEqual(['resolved', 'resolved', 'rejected']);
  });
});

describe('a ready resource', () => {
  test('is lent and returned with no timer and no stack, also through sync hooks', async () => {
    const { pool, backend } = poolWith({}, { validate: 'succeeds', reset: 'succeeds' });
    await warm(pool);
    const timers = vi.spyOn(globalThis, 'setTimeout');
    const errors = vi.spyOn(globalThis, 'Error');
    for (let i = 0; i < 3; i++) (await pool.acquire()).returnResource();
    const calls = [timers.mock.calls.length, errors.mock.calls.length];
    vi.restoreAllMocks();
    expect(calls).toEqual([0, 0]);
    expect(backend.calls).toMatchObject({ validate: 3, reset: 4 });
  });

  test('is the one returned last, so that the others can age out', async () => {
    const { pool } = poolWith();
    await warm(pool, 3);
    expect(await pool.use(({ id }) => id)).toBe(3);
    expect(await pool.use(({ id }) => id)).toBe(3);
  });
});

describe('validate', () => {
  test('is skipped for a new resource, and for one that has worked within validateAfterIdleMs', async () => {
    const config = { minSize: 1, validateAfterIdleMs: 100 };
    const { pool, backend } = poolWith(config, { validate: 'succeeds' });
    await tick(99);
    await pool.use(() => {});
    await tick(99);
    await warm(pool);
    expect(backend.calls.validate).toBe(0);
    await tick(100);
    await warm(pool);
    expect(backend.calls.validate).toBe(1);
  });

  test.each([
    [100, 2],
    [0, 1],
  ])('with validateAfterIdleMs %i, a stale unused resource gives way to %i', async (ms, id) => {
    const { pool } = poolWith({ minSize: 1, validateAfterIdleMs: ms }, { validate: 'refuses' });
    await tick(100);
    expect((await pool.acquire()).resource.id).toBe(id);
  });

  describe.each([0, 100, Infinity])('with validateAfterIdleMs %d', (validateAfterIdleMs) => {
    const config = { minSize: 1, maxSize: 1, validateAfterIdleMs };

    test.each(['lent', 'resetting', 'idle'])(
      'runs on one marked suspect while %s',
      async (when) => {
        const { pool, backend } = poolWith(config, { validate: 'refuses', reset: 'slow' });
        const lease = await pool.acquire();
        const markIf = (now) => now === when && internalsOf(pool).markSuspect(backend.resources[0]);
        markIf('lent');
        lease.returnResource();
        markIf('resetting');
        if (when === 'idle') await tick(50);
        markIf('idle');
        const caller = watch(pool.acquire());
        await tick(50);
        expect(caller.value.resource.id).toBe(2);
      },
    );

    test('runs on one marked suspect before its first loan', async () => {
      const { pool, backend } = poolWith(config, { validate: 'refuses' });
      await pool.ready();
      internalsOf(pool).markSuspect(backend.resources[0]);
      expect((await pool.acquire()).resource.id).toBe(2);
    });
  });

  test('runs once after a throw in use, whatever validateAfterIdleMs says', async () => {
    const { pool, backend } = poolWith({ validateAfterIdleMs: Infinity }, { validate: 'succeeds' });
    await expect(pool.use(() => Promise.reject(undefined))).rejects.toBe(undefined);
    await warm(pool);
    await warm(pool);
    expect(backend.calls).toMatchObject({ create: 1, validate: 1 });
  });

  test('goes through any number of dead resources in one checkout', async () => {
    const { pool, backend } = poolWith({ maxSize: 1000 }, { validate: 'refuses' });
    await warm(pool, 1000);
    expect((await pool.acquire()).resource.id).toBe(1001);
    expect(backend.live).toHaveLength(1);
  });

  test('does not keep a caller from a resource that is returned meanwhile', async () => {
    const { pool } = poolWith({ maxSize: 2 }, { validate: ['hangs', 'succeeds'] });
    const held = await pool.acquire();
    await warm(pool);
    const caller = watch(pool.acquire());
    held.returnResource();
    await tick();
    expect(caller.value.resource.id).toBe(1);
  });

  test('does not save a resource that is invalidated while it runs', async () => {
    const { pool, backend } = poolWith({ maxSize: 1 }, { validate: 'slow' });
    await warm(pool);
    const caller = watch(pool.acquire());
    backend.resources[0].invalidate();
    await tick(50);
    expect(caller.value.resource.id).toBe(2);
  });
});

describe('reset', () => {
  test('ends before the next loan', async () => {
    const { pool } = poolWith({ maxSize: 1 }, { reset: 'slow' });
    await warm(pool);
    const caller = watch(pool.acquire());
    await tick(50);
    expect(caller.at).toBe(50);
  });

  test.each(['throws', 'rejects', 'hangs'])('that %s costs the resource', async (reset) => {
    const { pool, reasons, errors } = poolWith({}, { reset });
    await warm(pool);
    await tick(5000);
    expect(reasons).toEqual(['reset']);
    expect(errors.map(({ message }) => message)).toEqual([expect.stringMatching(/reset/)]);
  });

  test('may return false, and is skipped for a resource that is to be destroyed', async () => {
    const { pool, backend, reasons } = poolWith({}, { reset: 'refuses' });
    await warm(pool);
    (await pool.acquire()).discard();
    expect(backend.calls).toMatchObject({ create: 1, reset: 1 });
    expect(reasons).toEqual(['discarded']);
  });

  test('that is quick does not make the pool grow', async () => {
    const { pool, backend } = poolWith({}, { reset: 'resolves' });
    for (let i = 0; i < 20; i++) await pool.use(() => {});
    await tick();
    expect(backend.calls.create).toBe(1);
  });
});

describe('tryAcquire', () => {
  test('waits for a create, but not for a holder', async () => {
    const { pool } = poolWith({ maxSize: 1 }, { create: 'slow' });
    const [first, second] = [watch(pool.tryAcquire()), watch(pool.tryAcquire())];
    await tick(50);
    expect(second).toMatchObject({ state: 'resolved', value: undefined, at: 0 });
    expect(await pool.tryAcquire()).toBeUndefined();
    first.value.returnResource();
    expect((await pool.tryAcquire()).resource.id).toBe(1);
  });

  test('gives up when a caller of higher priority takes its resource', async () => {
    const { pool } = poolWith({ maxSize: 1 }, { create: 'slow' });
    const attempt = watch(pool.tryAcquire());
    watch(pool.acquire({ priority: 1 }));
    await tick(50);
    expect(attempt).toMatchObject({ state: 'resolved', value: undefined });
  });

  test('gives up when creates fail while others hold, and rejects when nobody does', async () => {
    const { pool } = poolWith({}, { create: ['succeeds', 'rejects'] });
    const lease = await pool.acquire();
    expect(await pool.tryAcquire()).toBeUndefined();
    lease.discard();
    const attempt = watch(pool.tryAcquire());
    await tick(1000);
    expect(attempt.error.name).toBe('ResourceCreateError');
  });
});

describe('a timeout', () => {
  test.each([
    ['holder', {}, () => {}],
    ['check', { validate: 'hangs' }, (lease) => lease.returnResource()],
    ['check', { reset: 'hangs' }, (lease) => lease.returnResource()],
    ['destroy', { destroy: 'hangs' }, (lease) => lease.discard()],
    ['create', { create: ['succeeds', 'hangs'] }, (lease) => lease.discard()],
  ])('says that it waited for a %s', async (waitingFor, behaviours, end) => {
    const { pool } = poolWith({ maxSize: 1 }, behaviours);
    end(await pool.acquire());
    const caller = watch(pool.acquire({ timeoutMs: 10 }));
    await tick(10);
    expect(caller.error).toMatchObject({
      code: 'ERR_POOL_ACQUIRE_TIMEOUT',
      waitingFor,
      holders: [],
    });
    expect(caller.error.stats).toEqual(pool.stats());
    expect(caller.error).not.toHaveProperty('cause');
  });
});

test('stats is plain data', async () => {
  const { pool } = poolWith({ maxSize: 4, minSize: 1 });
  expect(pool.stats()).toMatchObject({ isBelowMinimum: true, isAtCapacity: false });
  await warm(pool, 4);
  await pool.acquire();
  expect(pool.stats()).toStrictEqual({
    totalResources: 4,
    availableResources: 3,
    activeResources: 1,
    creating: 0,
    waiting: 0,
    maxSize: 4,
    minSize: 1,
    utilization: 0.25,
    isAtCapacity: true,
    isBelowMinimum: false,
    acquired: 5,
    created: 4,
    destroyed: 0,
    timedOut: 0,
  });
});

test('stats counts the creates in flight, from the call that causes them', async () => {
  const { pool } = poolWith({ maxConcurrentCreates: 2 }, { create: 'slow' });
  for (let i = 0; i < 3; i++) void pool.acquire();
  const counts = [pool.stats().creating];
  for (const ms of [0, 50, 50]) counts.push(await tick(ms).then(() => pool.stats().creating));
  expect(counts).toEqual([2, 2, 1, 0]);
});

test('isClosed is true from the call to close', async () => {
  const { pool } = poolWith();
  await pool.acquire();
  expect(pool.isClosed).toBe(false);
  const closed = watch(pool.close());
  expect(pool.isClosed).toBe(true);
  await tick();
  expect(closed.state).toBe('pending');
});

test.each([
  [undefined, [3, 3, 3, 3]],
  [true, [1, 2, 3, 1]],
])('with fifo %s, idle resources are lent in the order %j', async (fifo, order) => {
  const { pool } = poolWith(fifo ? { fifo } : {});
  await warm(pool, 3);
  const ids = [];
  while (ids.length < 4) ids.push(await pool.use(({ id }) => id));
  expect(ids).toEqual(order);
});

test('a health check leaves the order of a fifo pool as it was', async () => {
  const config = { fifo: true, validateAfterIdleMs: Infinity };
  const { pool } = poolWith(config, { validate: [30, 20, 10] });
  await warm(pool, 3);
  await Promise.all([pool.healthCheck(), tick(30)]);
  const leases = await Promise.all([1, 2, 3].map(() => pool.acquire()));
  expect(leases.map(({ resource }) => resource.id)).toEqual([1, 2, 3]);
});
