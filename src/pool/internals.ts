import { wrongType } from '../core/checks.js';
import type { Timer } from '../core/timer.js';
import type { Settings } from './api/config.js';

export { checkAcquire } from './api/config.js';
export { withPoolName } from './api/errors.js';

/** All that code built on a pool, such as `postgres/`, may use beyond the pool's public API. */
export interface PoolInternals<T = unknown> {
  readonly settings: Settings;
  /** Makes timers that share the pool's one `setTimeout`. */
  readonly timers: { timer(callback: () => void): Timer };
  /** Sends `error` and `{ resource }` to the pool's `error` listeners. */
  reportError(error: unknown, resource: T): void;
  /** Has `resource` validated before its next loan, however lately it was returned. */
  markSuspect(resource: unknown): void;
}

const registry = new WeakMap<object, PoolInternals>();

export function setInternals<T>(pool: object, internals: PoolInternals<T>): void {
  registry.set(pool, internals);
}

/** @throws TypeError for anything but a `ResourcePool`. */
export function internalsOf(pool: object): PoolInternals {
  const internals = registry.get(pool);
  if (internals === undefined) throw wrongType('pool', 'a ResourcePool', pool);
  return internals;
}
