import { propertyOf, wrongType } from '../core/checks.js';
import { SharedProperty } from '../core/shared-property.js';
import type { Timer } from '../core/timer.js';
import { VERSION } from '../core/version.js';
import type { Settings } from './api/config.js';

export { ACQUIRE_OPTIONS, POOL_CONFIG_KEYS } from './api/config.js';
export { roomInGroup, withPoolName } from './api/errors.js';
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
  readonly pool: object;
  readonly settings: Settings;
  /** Makes timers that share the pool's one `setTimeout`. */
  readonly timers: { timer(callback: () => void): Timer };
  /** Sends `error` and `{ resource }` to the pool's `error` listeners. */
  reportError(error: unknown, resource: T): void;
  /** Has `resource` validated before its next loan, however lately it was returned. */
  markSuspect(resource: unknown): void;
  /** Whether the policy is letting any callers outstay `acquireTimeoutMs` at this moment. */
  isSparingWaiters(): boolean;
  /** Keeps the current loan of `resource` from being reported as a leak, however long it lasts. */
  allowLongLoan(resource: unknown): void;
}

const INTERNALS = new SharedProperty<object, PoolInternals>('pool');

/** Every version of the package marks its pools under this key. */
const MADE_BY = Symbol.for('foundation-utils.pool');

export function setInternals<T>(internals: PoolInternals<T>): void {
  INTERNALS.set(internals.pool, internals);
  Object.defineProperty(internals.pool, MADE_BY, { value: VERSION });
}

/** @throws TypeError for anything but a `ResourcePool` from this version of the package. */
export function internalsOf<T = unknown>(pool: object): PoolInternals<T> {
  const internals = INTERNALS.get(pool);
  // The property cannot keep each pool's `T`, so the caller names it.
  if (internals !== undefined && internals.pool === pool) return internals as PoolInternals<T>;
  // A proxy of a pool has the pool's properties, but cannot call its methods.
  const isProxy = internals !== undefined;
  if (isProxy || propertyOf(pool, MADE_BY) === undefined) {
    throw wrongType('pool', 'a ResourcePool', pool);
  }
  throw new TypeError(
    `There are two copies of foundation-utils: this one is ${VERSION}, and another version made ` +
      'the pool. Find the two with `npm ls foundation-utils`, and install only one version',
  );
}
