import { readFile } from 'node:fs';
import { ContextUnavailableError, detectDeadlocks, Mutex } from 'foundation-utils';
import { afterEach, expect, it, vi } from 'vitest';
import { thrownBy, untyped, watch } from '../guards/support.js';
import { runModule } from '../support/program.js';
import { DEADLOCK, fatesOf, taking } from './support.js';

afterEach(() => {
  vi.restoreAllMocks();
  vi.useRealTimers();
});

const lockTwice = (mutex = new Mutex()) => taking([mutex, mutex], 0)();

it('reports nothing, and keeps no timer, once it has ended', async () => {
  vi.useFakeTimers();
  const detector = detectDeadlocks();
  const run = watch(lockTwice());
  await vi.advanceTimersByTimeAsync(500);
  detector.cleanupNow();
  expect(vi.getTimerCount()).toBe(0);
  expect([await fatesOf(lockTwice), run.state]).toEqual([['pending'], 'pending']);
});

it('goes by the shortest delay of those that are on, until the last ends', async () => {
  vi.useFakeTimers();
  using _slow = detectDeadlocks({ afterMs: 5000 });
  const run = watch(lockTwice());
  await vi.advanceTimersByTimeAsync(50);
  const quick = detectDeadlocks({ afterMs: 100 });
  await vi.advanceTimersByTimeAsync(50);
  expect(run.state).toBe('rejected');
  quick.cleanupNow();
  expect(await fatesOf(lockTwice)).toEqual([DEADLOCK]);
});

it('follows a hold through a real timer and a file read', async () => {
  using _detector = detectDeadlocks({ afterMs: 0 });
  const mutex = new Mutex();
  const later = () =>
    new Promise((resolve) => setTimeout(() => readFile('LICENSE', () => resolve(mutex.lock()))));
  await expect(mutex.withLock(later)).rejects.toThrow(/deadlock/);
});

it('keeps a deadlocked process alive to report it, and hooks promises only while on', async () => {
  const result = await runModule(`
    import { executionAsyncId } from 'node:async_hooks';
    import { promiseHooks } from 'node:v8';
    import { detectDeadlocks, Mutex } from 'foundation-utils';
    let hooks = 0;
    const { createHook } = promiseHooks;
    promiseHooks.createHook = (callbacks) => {
      const stop = createHook(callbacks);
      hooks++;
      return () => (hooks--, stop());
    };
    // A promise's callback has an id only while async hooks are on.
    const hooked = () =>
      new Promise(setImmediate).then().then(() => hooks > 0 || executionAsyncId() !== 0);
    const mutex = new Mutex();
    const before = await mutex.withLock(hooked);
    const detector = detectDeadlocks({ afterMs: 20 });
    const { code } = await mutex.withLock(() => mutex.lock()).catch((error) => error);
    const during = await hooked();
    detector.cleanupNow();
    await hooked();
    console.log(code, before, during, await hooked());`);
  expect(result).toEqual({ code: 0, output: 'ERR_DEADLOCK false true false' });
});

it.each([
  ['no such modules', () => undefined],
  ['hooks that do nothing', () => ({ createHook: () => () => {} })],
])('says so on a runtime with %s', (_name, promiseHooks) => {
  const real = process.getBuiltinModule.bind(process);
  vi.spyOn(process, 'getBuiltinModule').mockImplementation((name) =>
    name === 'node:v8' ? { promiseHooks: promiseHooks() } : real(name),
  );
  const error = thrownBy(() => detectDeadlocks());
  expect(error).toBeInstanceOf(ContextUnavailableError);
  expect(String(error)).toMatch(/detectDeadlocks needs the promise hooks .* this runtime lacks/);
});

it('names a bad option', () => {
  expect(() => detectDeadlocks({ afterMs: -1 })).toThrow(RangeError);
  expect(() => detectDeadlocks(untyped({ afterMs: '1' }))).toThrow('afterMs must be');
  expect(() => detectDeadlocks(untyped({ after: 1 }))).toThrow('Unknown option "after"');
  expect(() => detectDeadlocks(untyped(100))).toThrow('options must be an object');
});
