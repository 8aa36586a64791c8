import { getEventListeners } from 'node:events';
import fc from 'fast-check';
import { LockTimeoutError, Mutex, type MutexGuard } from 'foundation-utils';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { flush, watch } from '../guards/support.js';

let mutex: Mutex<number>;
let holder: MutexGuard<number>;

beforeEach(() => {
  vi.useFakeTimers();
  mutex = new Mutex(0);
  holder = mutex.tryLock()!;
});

afterEach(() => {
  vi.restoreAllMocks();
  vi.useRealTimers();
});

describe('priority', () => {
  it('serves the higher first, and equals in order of arrival', async () => {
    const served: number[] = [];
    const priorities = [-1, undefined, 5, 0, -Infinity, 5, 0.5, Infinity, -0, -1];
    const turns = priorities.map((priority, index) =>
      mutex.withLock(() => served.push(index), { priority }),
    );
    holder.unlock();
    await Promise.all(turns);
    expect(served).toEqual([7, 2, 5, 6, 1, 3, 8, 0, 9, 4]);
  });
});

describe('a timeout', () => {
  it('is not set by default, nor by Infinity, nor for a free lock', async () => {
    const waits = [watch(mutex.lock()), watch(mutex.lock({ timeoutMs: Infinity }))];
    using _free = await new Mutex(0).lock({ timeoutMs: 0 });
    await flush();
    expect(vi.getTimerCount()).toBe(0);
    expect(waits.map(({ state }) => state)).toEqual(['pending', 'pending']);
  });

  it.each([1, 100, 2 ** 31, 2 ** 33 + 5])(
    'of %i ms rejects then, not sooner',
    async (timeoutMs) => {
      const wait = watch(mutex.lock({ timeoutMs }));
      await vi.advanceTimersByTimeAsync(timeoutMs - 1);
      expect(wait.state).toBe('pending');
      await vi.advanceTimersByTimeAsync(1);
      expect(wait.error).toBeInstanceOf(LockTimeoutError);
      expect(wait.error).toMatchObject({
        name: 'LockTimeoutError',
        code: 'ERR_LOCK_TIMEOUT',
        message: expect.stringContaining(`${timeoutMs} ms`),
      });
      expect(vi.getTimerCount()).toBe(0);
    },
  );

  it('does not reject when its timer fires early', async () => {
    const wait = watch(mutex.lock({ timeoutMs: 100 }));
    const clock = performance.now.bind(performance);
    vi.spyOn(performance, 'now').mockImplementation(() => clock() - 0.5);
    await vi.advanceTimersByTimeAsync(100);
    expect(wait.state).toBe('pending');
    await vi.advanceTimersByTimeAsync(1);
    expect(wait.state).toBe('rejected');
  });

  it('takes no notice of the wall clock', async () => {
    const wait = watch(mutex.lock({ timeoutMs: 100 }));
    vi.setSystemTime(Date.now() - 3_600_000);
    await vi.advanceTimersByTimeAsync(100);
    expect(wait.state).toBe('rejected');
  });

  it('shares one timer among all who wait, which goes when the last is served', async () => {
    const turns = Array.from({ length: 100 }, (_unused, index) =>
      mutex.withLock(() => {}, { timeoutMs: 1000 - index, priority: index % 3 }),
    );
    expect(vi.getTimerCount()).toBe(1);
    holder.unlock();
    await Promise.all(turns);
    expect(vi.getTimerCount()).toBe(0);
  });

  it('of two waiters leaves the mutex unlocked as soon as the holder unlocks', async () => {
    const waits = [10, 20].map((timeoutMs) => watch(mutex.lock({ timeoutMs })));
    await vi.advanceTimersByTimeAsync(20);
    expect(waits.map(({ state }) => state)).toEqual(['rejected', 'rejected']);
    holder.unlock();
    expect(mutex.isLocked).toBe(false);
  });
});

describe('an abort', () => {
  it('before the call rejects with the reason, even if the lock is free', async () => {
    holder.unlock();
    await expect(mutex.lock({ signal: AbortSignal.abort('stop') })).rejects.toBe('stop');
    expect(mutex.isLocked).toBe(false);
  });

  it('removes all its waiters at once, with their timer and their one listener', async () => {
    const controller = new AbortController();
    const { signal } = controller;
    const waits = Array.from({ length: 20 }, () => watch(mutex.lock({ signal, timeoutMs: 100 })));
    expect(getEventListeners(signal, 'abort')).toHaveLength(1);
    controller.abort('stop');
    holder.unlock();
    expect([mutex.isLocked, vi.getTimerCount()]).toEqual([false, 0]);
    expect(getEventListeners(signal, 'abort')).toEqual([]);
    await flush();
    expect(waits.map(({ error }) => error)).toEqual(Array(20).fill('stop'));
  });

  it('after the grant changes nothing, and no listener is left by then', async () => {
    const controller = new AbortController();
    const { signal } = controller;
    void watch(mutex.lock({ signal, timeoutMs: 0 }));
    const granted = mutex.lock({ signal });
    await vi.advanceTimersByTimeAsync(0);
    holder.unlock();
    expect(getEventListeners(signal, 'abort')).toEqual([]);
    controller.abort();
    expect((await granted).value).toBe(0);
  });
});

describe('under random arrivals, unlocks, aborts and timeouts', () => {
  const event = fc.oneof(
    {
      weight: 5,
      arbitrary: fc.record({
        priority: fc.oneof(fc.constant(0), fc.integer({ min: -4, max: 4 })),
        timeoutMs: fc.oneof(fc.constant(Infinity), fc.integer({ min: 1, max: 60 })),
      }),
    },
    { weight: 2, arbitrary: fc.constant({ unlock: true }) },
    { weight: 1, arbitrary: fc.record({ abort: fc.nat() }) },
    { weight: 2, arbitrary: fc.record({ passMs: fc.integer({ min: 1, max: 15 }) }) },
  );

  it('one caller holds at a time, and each ends when and how a sorted list says', async () => {
    const events = fc.array(event, { maxLength: 80, size: 'max' });
    const property = fc.asyncProperty(events, async (script) => {
      vi.clearAllTimers();
      const lock = new Mutex(0);
      const controllers: AbortController[] = [];
      const holders: { id: number; held: MutexGuard<number> }[] = [];
      const actual: string[] = [];

      const expected: string[] = [];
      let queue: { id: number; priority: number; deadline: number }[] = [];
      let time = 0;
      const leave = (fate: string, leaves: (caller: (typeof queue)[0]) => boolean) => {
        for (const caller of queue.filter(leaves)) expected[caller.id] = fate;
        queue = queue.filter((caller) => !leaves(caller));
      };

      for (const next of script) {
        if ('priority' in next) {
          const id = controllers.push(new AbortController()) - 1;
          actual[id] = expected[id] = 'waiting';
          queue.push({ id, priority: next.priority, deadline: time + next.timeoutMs });
          lock.lock({ ...next, signal: controllers[id]!.signal }).then(
            (held) => (holders.push({ id, held }), (actual[id] = 'holding')),
            (error) => (actual[id] = error instanceof LockTimeoutError ? 'timed out' : error),
          );
        } else if ('abort' in next) {
          const target = next.abort % controllers.length;
          controllers[target]?.abort('aborted');
          leave('aborted', ({ id }) => id === target);
        } else if ('passMs' in next) {
          time += next.passMs;
          vi.advanceTimersByTime(next.passMs);
          leave('timed out', ({ deadline }) => deadline <= time);
        } else {
          for (const { id, held } of holders.splice(0)) {
            held.unlock();
            actual[id] = expected[id] = 'done';
          }
        }
        if (!expected.includes('holding')) {
          const [first] = queue.toSorted((a, b) => b.priority - a.priority);
          leave('holding', (caller) => caller === first);
        }
        await flush();
        const timers = queue.some(({ deadline }) => deadline < Infinity) ? 1 : 0;
        expect(`${actual.join()} ${lock.isLocked} ${vi.getTimerCount()}`).toBe(
          `${expected.join()} ${expected.includes('holding')} ${timers}`,
        );
      }
    });
    await fc.assert(property, { seed: 20_240_508, numRuns: 200 });
  });
});
