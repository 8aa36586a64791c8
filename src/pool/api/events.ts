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
  create: { readonly resource: T };
  acquire: { readonly resource: T; readonly waitedMs: number };
  /** A loan has ended, in whatever way. */
  release: { readonly resource: T };
  destroy: { readonly resource: T; readonly reason: DestroyReason };
  /** With no listener, the pool's first leak is a process warning. */
  leak: Leak<T>;
  /** What a hook or another listener threw, or a `HookTimeoutError`. */
  error: unknown;
}

/** The second argument of an `error` listener. A key that does not apply is absent. */
export interface ErrorSource<T> {
  /** The hook that failed. */
  readonly hook?: HookTimeoutError['hook'];
  /** The resource that the hook, or the listener that failed, was called for. */
  readonly resource?: T;
}
