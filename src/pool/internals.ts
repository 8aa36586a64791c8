import { wrongType } from '../core/checks.js';
import type { Timer } from '../core/timer.js';

/** All that code built on a pool, such as `postgres/`, may use beyond the pool's public API. */
export interface PoolInternals {
  readonly settings: { readonly acquireTimeoutMs: number; readonly validateTimeoutMs: number };
  /** Makes timers that share the pool's one `setTimeout`. */
  readonly timers: { timer(callback: () => void): Timer };
  /** Sends `error` to the pool's `error` listeners. */
  reportError(error: unknown, resource: unknown): void;
  /** Has `resource` validated before its next loan, however lately it was returned. */
  markSuspect(resource: unknown): void;
}

const registry = new WeakMap<object, PoolInternals>();

export function setInternals(pool: object, internals: PoolInternals): void {
  registry.set(pool, internals);
}

/** @throws TypeError for anything but a `ResourcePool`. */
export function internalsOf(pool: object): PoolInternals {
  const internals = registry.get(pool);
  if (internals === undefined) throw wrongType('pool', 'a ResourcePool', pool);
  return internals;
}
