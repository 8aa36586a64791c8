import { LockTimeoutError, Semaphore } from 'foundation-utils';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { flush, gate, raise, rejectionOf, untyped, watch } from '../guards/support.js';

afterEach(() => void vi.useRealTimers());

describe('resize', () => {
  it('serves waiters in order when it grows', async () => {
    const semaphore = new Semaphore(2);
    await semaphore.acquire({ weight: 2 });
    const waits = [2, 1, 1].map((weight) => semaphore.acquire({ weight }));
    expect(semaphore.waiting).toBe(3);
    semaphore.resize(5);
    await Promise.all(waits.slice(0, 2));
    expect([semaphore.waiting, semaphore.available]).toEqual([1, 0]);
    semaphore.resize(9);
    expect(semaphore.tryAcquire({ weight: 3 })).toBeDefined();
  });

  it('takes nothing from holders when it shrinks, and grants nothing until they fit', async () => {
    const semaphore = new Semaphore(3);
    const held = await Promise.all([1, 2, 3].map(() => semaphore.acquire()));
    const next = semaphore.acquire();
    semaphore.resize(1);
    const seen = held.map((permit) => {
      permit.release();
      return [semaphore.available, semaphore.waiting].join(' free, waiting: ');
    });
    expect(seen).toEqual(['0 free, waiting: 1', '0 free, waiting: 1', '0 free, waiting: 0']);
    (await next).release();
    expect(semaphore.available).toBe(1);
  });

  it('rejects a waiter that no longer fits, and serves those behind it', async () => {
    vi.useFakeTimers();
    const semaphore = new Semaphore(5, { name: 'uploads' });
    await semaphore.acquire({ weight: 2 });
    const heavy = [0, 1].map((priority) =>
      rejectionOf(semaphore.acquire({ weight: 4, priority, timeoutMs: 50 })),
    );
    const light = semaphore.acquire();
    semaphore.resize(3);
    for (const error of await Promise.all(heavy)) {
      expect(error).toEqual(
        new RangeError('weight is 4, but the semaphore "uploads" was resized to 3'),
      );
    }
    await light;
    expect([semaphore.waiting, vi.getTimerCount()]).toEqual([0, 0]);
    await expect(semaphore.acquire({ weight: 4 })).rejects.toThrow('from 1 to 3');
  });

  it.each([0, 1.5, Infinity, '2', undefined])('refuses %s, and changes nothing', (permits) => {
    const semaphore = new Semaphore(2);
    expect(() => semaphore.resize(permits)).toThrow('permits must be');
    expect(semaphore.available).toBe(2);
  });
});

describe('Semaphore', () => {
  it('gives back each weight once', async () => {
    const semaphore = new Semaphore(5);
    {
      using two = await semaphore.acquire({ weight: 2 });
      using _one = semaphore.tryAcquire();
      expect([semaphore.available, semaphore.tryAcquire({ weight: 3 })]).toEqual([2, undefined]);
      two.release();
      two.release();
      expect(semaphore.available).toBe(4);
    }
    expect(semaphore.available).toBe(5);
  });

  it('holds permits until the work of use has ended, however it ends', async () => {
    const [semaphore, work] = [new Semaphore(3), gate<string>()];
    const result = semaphore.use(() => work.promise, { weight: 2 });
    expect(await rejectionOf(semaphore.use(() => raise('failed')))).toBe('failed');
    expect(semaphore.available).toBe(1);
    work.open('done');
    expect([await result, semaphore.available]).toEqual(['done', 3]);
  });

  it('lets a light caller pass a heavy one only by priority', async () => {
    const semaphore = new Semaphore(3);
    semaphore.tryAcquire();
    const waits = [{ weight: 3 }, {}, { priority: 1 }].map((how) => watch(semaphore.acquire(how)));
    await flush();
    expect(waits.map(({ state }) => state)).toEqual(['pending', 'pending', 'resolved']);
    expect([semaphore.available, semaphore.tryAcquire()]).toEqual([1, undefined]);
  });

  it('serves those behind a heavy caller as soon as it times out', async () => {
    vi.useFakeTimers();
    const semaphore = new Semaphore(3);
    semaphore.tryAcquire();
    const heavy = watch(semaphore.acquire({ weight: 3, timeoutMs: 10 }));
    const light = [watch(semaphore.acquire()), watch(semaphore.acquire({ timeoutMs: 50 }))];
    await vi.advanceTimersByTimeAsync(10);
    expect(heavy.error).toBeInstanceOf(LockTimeoutError);
    expect(light.map(({ state }) => state)).toEqual(['resolved', 'resolved']);
    expect(vi.getTimerCount()).toBe(0);
  });

  it('grants nothing to a light caller whose signal also withdrew the heavy one', async () => {
    const [semaphore, controller] = [new Semaphore(2), new AbortController()];
    semaphore.tryAcquire();
    const { signal } = controller;
    const waits = [2, 1].map((weight) => rejectionOf(semaphore.acquire({ weight, signal })));
    controller.abort('stop');
    expect([await Promise.all(waits), semaphore.available]).toEqual([['stop', 'stop'], 1]);
  });
});

describe('bad input to a semaphore', () => {
  it.each([0, -1, 1.5, NaN, Infinity, '2', undefined])('refuses %s permits', (permits) => {
    const create = () => new Semaphore(untyped(permits));
    expect(create).toThrow(typeof permits === 'number' ? RangeError : TypeError);
    expect(create).toThrow('permits must be');
  });

  it.each([3, 0, -1, 0.5, NaN, '1'])('refuses the weight %s in every form', async (value) => {
    const [semaphore, options] = [new Semaphore(2), untyped({ weight: value })];
    const type = typeof value === 'number' ? RangeError : TypeError;
    expect(() => semaphore.tryAcquire(options)).toThrow(type);
    await expect(semaphore.acquire(options)).rejects.toThrow(type);
    await expect(semaphore.use(() => {}, options)).rejects.toThrow('weight must be');
    expect(semaphore.available).toBe(2);
  });

  it('names other mistakes', async () => {
    const semaphore = new Semaphore(2);
    await expect(semaphore.acquire(untyped(2))).rejects.toThrow('options must be an object');
    await expect(semaphore.use(untyped({}))).rejects.toThrow('work must be a function');
    expect(() => semaphore.tryAcquire(untyped({ timeoutMs: 1 }))).toThrow('"timeoutMs"');
  });
});
