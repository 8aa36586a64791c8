import { ResourcePool } from 'foundation-utils';
import { afterEach, beforeEach, expect, onTestFinished, vi } from 'vitest';
import { Backend } from './backend.js';

/** Gives each test of the file a virtual clock that starts at 0. */
export function useVirtualClock() {
  beforeEach(() => void vi.useFakeTimers());
  afterEach(() => {
    vi.restoreAllMocks();
    vi.useRealTimers();
  });
}

/** Moves the clock on, and lets every promise that can settle do so. */
export function tick(ms = 0) {
  return vi.advanceTimersByTimeAsync(ms);
}

/** A pool, by default with no minimum, whose test fails if the backend sees a promise broken. */
export function poolWith(config = {}, behaviours = {}) {
  const backend = new Backend(behaviours, config);
  const pool = new ResourcePool({ minSize: 0, ...config }, backend.factory);
  const reasons = [];
  const errors = [];
  pool.on('destroy', ({ reason }) => reasons.push(reason));
  pool.on('error', (error) => errors.push(error));
  onTestFinished(() => expect(backend.breaches).toEqual([]));
  return { pool, backend, reasons, errors };
}

/** A promise's state, readable at any moment. */
export function watch(promise) {
  const seen = { state: 'pending', value: undefined, error: undefined, at: undefined };
  promise.then(
    (value) => Object.assign(seen, { state: 'resolved', value, at: performance.now() }),
    (error) => Object.assign(seen, { state: 'rejected', error, at: performance.now() }),
  );
  return seen;
}

/** Leaves `count` used resources idle. */
export async function warm(pool, count = 1) {
  const leases = await Promise.all(Array.from({ length: count }, () => pool.acquire()));
  for (const lease of leases) lease.returnResource();
  await tick();
}
