import { DeadlockError, detectDeadlocks, Mutex, Semaphore } from 'foundation-utils';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { raise } from '../guards/support.js';
import { DEADLOCK, fatesOf, OK, sleep, taking } from './support.js';

let onDeadlock;
let detector;

beforeEach(() => {
  vi.useFakeTimers();
  onDeadlock = vi.fn();
  detector = detectDeadlocks({ onDeadlock });
});

afterEach(() => {
  detector.cleanupNow();
  vi.restoreAllMocks();
  vi.useRealTimers();
});

const lockTwice = (mutex = new Mutex()) => taking([mutex, mutex])();

it('gets the error of a cycle once, and nobody is rejected', async () => {
  const [a, b] = [new Mutex(0, { name: 'a' }), new Mutex(0, { name: 'b' })];
  expect(await fatesOf(taking([a, b]), taking([b, a]))).toEqual(['pending', 'pending']);
  expect(onDeadlock.mock.calls).toEqual([[expect.any(DeadlockError)]]);
  expect(onDeadlock.mock.calls[0][0].message).toMatch(/holds the mutex "b"[^]*holds the mutex "a"/);
  expect(vi.getTimerCount()).toBe(0);
});

it('hears of each separate cycle, whether they form together or later', async () => {
  await fatesOf(lockTwice, lockTwice);
  expect(onDeadlock).toHaveBeenCalledTimes(2);
  await fatesOf(lockTwice);
  expect(onDeadlock).toHaveBeenCalledTimes(3);
});

it('hears nothing more of tasks that queue behind a cycle', async () => {
  const mutex = new Mutex();
  await fatesOf(() => lockTwice(mutex));
  await fatesOf(taking([new Mutex(), mutex]), taking([mutex]));
  expect(onDeadlock).toHaveBeenCalledOnce();
});

it('hears once of a full pool of nested waits', async () => {
  const permits = new Semaphore(4);
  await fatesOf(...[10, 20, 30, 40].map((pauseMs) => taking([permits, permits], pauseMs)));
  expect(onDeadlock).toHaveBeenCalledOnce();
});

it('hears nothing more when a deadlocked task adds a wait', async () => {
  const mutex = new Mutex();
  const lockLater = () => sleep(3000).then(() => mutex.lock());
  await fatesOf(() => mutex.withLock(() => Promise.all([mutex.lock(), lockLater()])));
  expect(onDeadlock).toHaveBeenCalledOnce();
});

it('hears again when a cycle has ended and another forms on the same lock', async () => {
  const mutex = new Mutex();
  const task = () => mutex.withLock(() => mutex.lock({ timeoutMs: 2000 }));
  expect(await fatesOf(task, task)).toEqual(['ERR_LOCK_TIMEOUT', 'ERR_LOCK_TIMEOUT']);
  expect(onDeadlock).toHaveBeenCalledTimes(2);
});

it('lets the work finish after a false alarm', async () => {
  const mutex = new Mutex();
  const task = async () => {
    const held = await mutex.lock();
    setTimeout(() => held.unlock(), 5000);
    await mutex.withLock(() => {});
  };
  expect(await fatesOf(task)).toEqual([OK]);
  expect(onDeadlock).toHaveBeenCalledOnce();
});

it('is called beside a detector that rejects', async () => {
  using _strict = detectDeadlocks();
  expect(await fatesOf(lockTwice)).toEqual([DEADLOCK]);
  expect(onDeadlock).toHaveBeenCalledOnce();
});

it('is not called again when a later detector breaks the cycle', async () => {
  await fatesOf(lockTwice);
  using _strict = detectDeadlocks();
  await fatesOf();
  expect(onDeadlock).toHaveBeenCalledOnce();
});

it('may end its own detector', async () => {
  onDeadlock.mockImplementation(() => detector.cleanupNow());
  expect(await fatesOf(lockTwice, lockTwice)).toEqual(['pending', 'pending']);
  expect([onDeadlock.mock.calls.length, vi.getTimerCount()]).toEqual([1, 0]);
});

it.each([
  ['throws', () => raise(new Error('no logger'))],
  ['rejects', () => Promise.reject(new Error('no logger'))],
])('causes only a process warning if it %s', async (_name, fail) => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onDeadlock.mockImplementation(fail);
  expect(await fatesOf(lockTwice, lockTwice)).toEqual(['pending', 'pending']);
  const warning = [expect.stringContaining('no logger'), { code: 'WARN_LISTENER_THREW' }];
  expect(warn.mock.calls).toEqual([warning, warning]);
});

it('must be a function', () => {
  expect(() => detectDeadlocks({ onDeadlock: true })).toThrow('onDeadlock must be a function');
});
