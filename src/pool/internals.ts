import { propertyOf, wrongType } from '../core/checks.js';
import type { Timer } from '../core/timer.js';
import type { Settings } from './api/config.js';
import type { LoanWatcher } from './lending/checkout.js';

export { POOL_CONFIG_KEYS } from './api/config.js';
export { withPoolName } from './api/errors.js';
export { loanSignal } from './lending/discard-on-abort.js';

/** All that code built on a pool, such as `postgres/`, may use beyond the pool's public API. */
export interface PoolInternals<T = unknown> {
  readonly settings: Settings;
  /** Makes timers that share the pool's one `setTimeout`. */
  readonly timers: { timer(callback: () => void): Timer };
  /** Sends `error` and `{ resource }` to the pool's `error` listeners. */
  reportError(error: unknown, resource: T): void;
  /** Has `resource` validated before its next loan, however lately it was returned. */
  markSuspect(resource: unknown): void;
  /** Tells `watcher` of each loan's start and end, before any listener. */
  watchLoans(watcher: LoanWatcher<T>): void;
  /** Skips the `reset` hook for a resource unless `isNeeded`, which must not throw, says so. */
  resetOnlyIf(isNeeded: (resource: T) => boolean): void;
  /** Rejects every waiter with a `ResourceCreateError`, even while resources are lent. */
  failWaiters(cause: unknown): void;
  /**
   * Has an empty pool make an attempt for each caller, with no pause, as pg.Pool does. A failed
   * create then rejects only the first in the queue, and only if `failsCaller` says so.
   */
  attemptPerCaller(failsCaller: (cause: unknown) => boolean): void;
}

const registry = new WeakMap<object, PoolInternals>();

/** Shared by every copy of the package. Its value tells which copy made a pool. */
const MADE_BY = Symbol.for('foundation-utils.pool');

export function setInternals<T>(pool: object, internals: PoolInternals<T>): void {
  registry.set(pool, internals);
  Object.defineProperty(pool, MADE_BY, { value: setInternals });
}

/** @throws TypeError for anything but a `ResourcePool` from this copy of the package. */
export function internalsOf<T = unknown>(pool: object): PoolInternals<T> {
  const internals = registry.get(pool);
  // The registry cannot keep each pool's `T`, so the caller names it.
  if (internals !== undefined) return internals as PoolInternals<T>;
  const maker = propertyOf(pool, MADE_BY);
  if (maker === undefined || maker === setInternals)
    throw wrongType('pool', 'a ResourcePool', pool);
  throw new TypeError(
    'There are two copies of foundation-utils, and the other one made this pool. After a hot ' +
      'reload, make the pool again; otherwise look for a second install with `npm ls foundation-utils`',
  );
}
