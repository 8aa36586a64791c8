import type { ContextRunner } from '../core/timer.js';
import type { DestroyReason, ErrorSource } from './api/events.js';
import type { Leak } from './api/stats.js';

/** What is known when a create has failed. */
export interface CreateFailure {
  /** What `create` threw, or its `HookTimeoutError`. */
  readonly cause: unknown;
  /** Whether creates have now failed for as long as `createAttempts` allows. */
  readonly isOutOfAttempts: boolean;
  /** Whether the pool still has a working resource, which a waiter could get when it comes back. */
  readonly hasLiveResource: boolean;
}

/** The waiters that get a `ResourceCreateError`. The others go on waiting. */
export type WaitersToReject = 'none' | 'first' | 'all';

/**
 * How code that is built on a pool, such as `postgres/`, adapts it. A policy is given to the pool's
 * constructor and never changes. A plain `ResourcePool` has an empty one.
 *
 * The `on…` methods run before the listeners of the matching event. Unless a method says otherwise,
 * it runs in the pool's async context, and what it throws goes to the `error` event. The other
 * methods must not throw.
 */
export interface PoolPolicy<T> {
  /**
   * Idle eviction leaves at least this many resources. Unlike `minSize`, it never causes a create.
   * A `minSize` that is later given to `resize` replaces it.
   */
  readonly keptSize?: number | undefined;
  /** Whether an empty pool that is out of attempts tries again for each caller with no backoff. */
  readonly retriesAtOnce?: boolean | undefined;
  /** Clears the pool's timer as soon as the last idle resource is lent. By default it runs out. */
  readonly clearsTimerAtCheckout?: boolean | undefined;
  /** Decides who fails when a create has failed. The default is {@link rejectAllOnceEmpty}. */
  waitersToReject?(failure: CreateFailure): WaitersToReject;
  /**
   * How many callers at the front of the queue may outstay `acquireTimeoutMs`, because a resource
   * is nearly ready for them. It is asked again after each further `acquireTimeoutMs`. A caller
   * that named its own `timeoutMs` is never spared. It needs {@link captureBorrowerContext},
   * without which the pool keeps no record of a caller.
   */
  waitersToSpare?(): number;
  /**
   * Called as a caller asks for a resource. What it returns is given to `onLend` and `onRelease`,
   * and a `create` that is started for this caller runs in it.
   */
  captureBorrowerContext?(): ContextRunner;
  /** Return `false` to skip the `reset` hook for a resource that has just been released. */
  needsReset?(resource: T): boolean;
  /**
   * Whether the reset that is about to start should end sooner than a create would. For a short
   * while, the pool then counts on the resource for a waiter, and starts no create for that waiter.
   */
  expectsBriefReset?(resource: T): boolean;
  /**
   * Whether a resource on which work has failed has since been seen to work. If so, that failure
   * causes no call of the factory's `validate`. A check from `withHealthChecker` still runs, and so
   * does a validation that is due under `validateAfterIdleMs`.
   */
  isKnownAlive?(resource: T): boolean;
  /**
   * When the resource last showed life that the pool cannot see. `validateAfterIdleMs` counts from
   * it.
   */
  lastSeenAlive?(resource: T): number;

  onCreate?(resource: T): void;
  /**
   * If it throws, the checkout fails with that error and the resource is destroyed. Like
   * `onRelease`, it runs in whatever context is current, which may be another caller's.
   */
  onLend?(resource: T, inBorrowerContext: ContextRunner): void;
  /**
   * Returns whether it has told anybody of the leak. If it has not, and the `leak` event has no
   * listener, the pool emits a process warning.
   */
  onLeak?(leak: Leak<T>): boolean;
  /**
   * A loan has ended. `isDiscarded` is whether its holder asked for the resource to be destroyed.
   */
  onRelease?(resource: T, isDiscarded: boolean, inBorrowerContext: ContextRunner): void;
  /** A holder has taken the resource out of the pool for good. It follows `onRelease`. */
  onDetach?(resource: T): void;
  /** The `destroy` hook is about to run. */
  onDestroy?(resource: T, reason: DestroyReason): void;
  /** Gets all that the `error` event does. What it throws is dropped. */
  onError?(error: unknown, source: ErrorSource<T>): void;
}

/** Callers wait as long as there is an attempt left, or a resource that may come back. */
export function rejectAllOnceEmpty(failure: CreateFailure): WaitersToReject {
  return failure.isOutOfAttempts && !failure.hasLiveResource ? 'all' : 'none';
}
