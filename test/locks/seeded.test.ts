import { getEventListeners } from 'node:events';
import fc from 'fast-check';
import { KeyedMutex, LockTimeoutError, Semaphore } from 'foundation-utils';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { flush } from '../guards/support.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const priority = fc.oneof(fc.constant(0), fc.integer({ min: -2, max: 2 }));
const sometimes = (max: number) => fc.oneof(fc.constant(Infinity), fc.integer({ min: 1, max }));
const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

it('a semaphore grants exactly what a sorted list says, so none is lost or starved', async () => {
  const PERMITS = 5;
  const weight = fc.integer({ min: 1, max: PERMITS });
  const arrival = fc.record({ weight, priority, timeoutMs: sometimes(40) });
  const event = fc.oneof(
    { weight: 4, arbitrary: arrival },
    { weight: 3, arbitrary: fc.record({ release: fc.nat() }) },
    { weight: 1, arbitrary: fc.record({ abort: fc.nat() }) },
    { weight: 2, arbitrary: fc.record({ passMs: fc.integer({ min: 1, max: 10 }) }) },
  );
  const events = fc.array(event, { maxLength: 80, size: 'max' });
  const property = fc.asyncProperty(events, async (script) => {
    vi.clearAllTimers();
    const semaphore = new Semaphore(PERMITS);
    const callers = [];
    const inState = (state) => callers.filter(({ expected }) => expected === state);
    let [time, free] = [0, PERMITS];
    const serve = () => {
      for (const caller of inState('waiting').toSorted((a, b) => b.priority - a.priority)) {
        if (caller.weight > free) return;
        free -= caller.weight;
        caller.expected = 'holding';
      }
    };
    for (const next of script) {
      if ('weight' in next) {
        const controller = new AbortController();
        // The fraction keeps deadlines apart, since equal ones may pass in either order.
        const timeoutMs = next.timeoutMs - callers.length / 128;
        const caller = { ...next, controller, deadline: time + timeoutMs };
        callers.push(Object.assign(caller, { expected: 'waiting', actual: 'waiting' }));
        semaphore.acquire({ ...next, timeoutMs, signal: controller.signal }).then(
          (held) => Object.assign(caller, { held, actual: 'holding' }),
          (error) => (caller.actual = error instanceof LockTimeoutError ? 'timed out' : error),
        );
      } else if ('abort' in next) {
        const caller = callers[next.abort % callers.length];
        caller?.controller.abort('aborted');
        if (caller?.expected === 'waiting') caller.expected = 'aborted';
      } else if ('passMs' in next) {
        time += next.passMs;
        vi.advanceTimersByTime(next.passMs);
        for (const caller of inState('waiting').toSorted((a, b) => a.deadline - b.deadline)) {
          if (caller.deadline <= time && caller.expected === 'waiting')
            caller.expected = 'timed out';
          serve();
        }
      } else {
        const caller = inState('holding')[next.release % inState('holding').length];
        caller?.held.release();
        free += caller?.weight ?? 0;
        if (caller) caller.expected = caller.actual = 'done';
      }
      serve();
      await flush();
      expect(`${callers.map(({ actual }) => actual).join()} ${semaphore.available}`).toBe(
        `${callers.map(({ expected }) => expected).join()} ${free}`,
      );
    }
  });
  await fc.assert(property, { seed: 20_261_221, numRuns: 200 });
});

it('lockAll never deadlocks, shares no key, and leaves nothing behind', async () => {
  const KEYS = ['a', 1, {}, NaN, Symbol('key')];
  const caller = fc.record({
    keys: fc.array(fc.nat(KEYS.length - 1), { minLength: 1, maxLength: 5 }),
    startMs: fc.nat(30),
    holdMs: fc.nat(10),
    abortMs: sometimes(30),
    timeoutMs: sometimes(30),
    priority,
  });
  const fates = new Set();
  const property = fc.asyncProperty(fc.array(caller, { minLength: 12 }), async (callers) => {
    const locks = new KeyedMutex();
    const inUse = new Set();
    const signals: AbortSignal[] = [];
    let ended = 0;
    const run = async ({ keys, startMs, holdMs, abortMs, ...wait }) => {
      await sleep(startMs);
      const controller = new AbortController();
      const options = { ...wait, signal: controller.signal };
      signals.push(controller.signal);
      if (abortMs < Infinity) setTimeout(() => controller.abort('aborted'), abortMs);
      const wanted = keys.map((index) => KEYS[index]);
      const asked =
        keys.length > 1 ? locks.lockAll(wanted, options) : locks.lock(wanted[0], options);
      using held = await asked.catch((error) => void fates.add(error.code ?? error));
      if (held !== undefined) {
        fates.add(wanted.some((key) => inUse.has(key) || !locks.isLocked(key)) ? 'shared' : 'held');
        for (const key of wanted) inUse.add(key);
        await sleep(holdMs);
        for (const key of wanted) inUse.delete(key);
      }
      ended++;
    };
    for (const each of callers) void run(each);
    await vi.runAllTimersAsync();
    expect([ended, locks.size, fates.has('shared')]).toEqual([callers.length, 0, false]);
    expect(signals.flatMap((signal) => getEventListeners(signal, 'abort'))).toEqual([]);
  });
  await fc.assert(property, { seed: 20_261_221, numRuns: 300 });
  expect(fates).toEqual(new Set(['held', 'aborted', 'ERR_LOCK_TIMEOUT']));
});
