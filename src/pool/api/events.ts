import type { HookTimeoutError } from './errors.js';
import type { Leak } from './stats.js';

/** Why a resource was destroyed. */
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

/** Each event's name, and what its listeners get. */
export interface PoolEvents<T> {
  /** `tookMs` is how long the `create` hook took. */
  create: { readonly resource: T; readonly tookMs: number };
  acquire: { readonly resource: T; readonly waitedMs: number };
  /**
   * A loan has ended, in whatever way. If it began while this event had no listener, `heldMs` counts from
   * when one was added.
   */
  release: { readonly resource: T; readonly heldMs: number };
  destroy: { readonly resource: T; readonly reason: DestroyReason };
  /** With no listener, the pool's first leak is a process warning. */
  leak: Leak<T>;
  /** What a hook or another listener threw, a `HookTimeoutError`, or the error given to `invalidate`. */
  error: unknown;
}

/** The second argument of an `error` listener. A key that does not apply is absent. */
export interface ErrorSource<T> {
  /** The hook that failed. */
  readonly hook?: HookTimeoutError['hook'];
  /** The resource that the hook, or the listener that failed, was called for. */
  readonly resource?: T;
}
