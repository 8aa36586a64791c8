import { detectDeadlocks } from 'foundation-utils';
import { afterEach, beforeEach, vi } from 'vitest';
import { watch } from '../guards/support.js';

export const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

/** Runs each test of the file under fake timers, with the detector on at its default delay. */
export function withDetector() {
  let detector;
  beforeEach(() => {
    vi.useFakeTimers();
    detector = detectDeadlocks();
  });
  afterEach(() => {
    detector.cleanupNow();
    vi.useRealTimers();
  });
}

/** Starts the tasks side by side, lets 20 seconds pass, and says how each stands. */
export async function fatesOf(...tasks) {
  const runs = tasks.map((task) => watch(task()));
  await vi.advanceTimersByTimeAsync(20_000);
  return runs.map(({ state, error }) => error?.code ?? error ?? state);
}

/** A task that takes each of `locks` in turn, with a pause after each, and then releases all. */
export function taking(locks, pauseMs = 10) {
  return async function take(index = 0) {
    if (index === locks.length) return;
    const lock = locks[index];
    using _held = await (typeof lock === 'function' ? lock() : (lock.lock?.() ?? lock.acquire()));
    await sleep(pauseMs);
    await take(index + 1);
  };
}

export const [OK, DEADLOCK] = ['resolved', 'ERR_DEADLOCK'];
