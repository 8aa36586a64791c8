import { propertyOf, wrongType } from '../core/checks.js';
import type { Timer } from '../core/timer.js';
import type { Settings } from './api/config.js';

export { POOL_CONFIG_KEYS } from './api/config.js';
export { withPoolName } from './api/errors.js';
export { loanSignal } from './lending/discard-on-abort.js';
export {
  type CreateFailure,
  type PoolPolicy,
  rejectAllOnceEmpty,
  type WaitersToReject,
} from './policy.js';

/**
 * What code that is built on a pool, such as `postgres/`, may ask of it beyond its public API.
 * Nothing here changes how the pool behaves: that is the job of the `PoolPolicy`.
 */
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

/** Every copy of the package marks its pools under this key, with its own `setInternals`. */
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
  if (maker === undefined || maker === setInternals) {
    throw wrongType('pool', 'a ResourcePool', pool);
  }
  throw new TypeError(
    'There are two copies of foundation-utils, and the other one made this pool. After a hot ' +
      'reload, make the pool again; otherwise look for a second install with `npm ls foundation-utils`',
  );
}
