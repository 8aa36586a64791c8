import type { HookTimeoutError } from './errors.js';
import type { Leak } from './stats.js';

/** Why a resource was destroyed, as the pool's `destroy` event reports it. */
export type DestroyReason =
  | 'discarded'
  | 'invalidated'
  | 'invalidateAll'
  | 'validate'
  | 'reset'
  | 'idle'
  | 'lifetime'
  | 'uses'
  | 'late'
  | 'closed';

/** The events of a `ResourcePool`: each event's name, and what its listeners get. */
export interface PoolEvents<T> {
  /** A resource has been made. `tookMs` is how long the `create` hook took. */
  create: { readonly resource: T; readonly tookMs: number };
  /** A loan has begun. `waitedMs` is how long the caller waited for it. */
  acquire: { readonly resource: T; readonly waitedMs: number };
  /**
   * A loan has ended, in any way. `heldMs` is how long it lasted. If the loan began while this
   * event had no listener, `heldMs` counts from when one was added.
   */
  release: { readonly resource: T; readonly heldMs: number };
  /** A resource is being destroyed. */
  destroy: { readonly resource: T; readonly reason: DestroyReason };
  /**
   * A lease has been held for `leakThresholdMs`. With no listener, the pool's first leak is a
   * process warning.
   */
  leak: Leak<T>;
  /**
   * Something failed in the background. The listener gets what a hook or another listener threw, a
   * `HookTimeoutError`, or the error that was given to `invalidate`.
   */
  error: unknown;
}

/**
 * Says where an error came from. It is the second argument of a pool's `error` listener, and has
 * only the keys that apply.
 */
export interface ErrorSource<T> {
  /** The hook that failed. */
  readonly hook?: HookTimeoutError['hook'];
  /** The resource that the hook, or the listener that failed, was called for. */
  readonly resource?: T;
}
