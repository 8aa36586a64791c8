/** The counts and limits of a pool at one moment, as `stats()` gives them. */
export interface PoolStats {
  /** Resources that exist and are not being destroyed: idle, lent or being checked. */
  readonly totalResources: number;
  /** Idle resources. */
  readonly availableResources: number;
  /** Lent resources. */
  readonly activeResources: number;
  /** Creates in flight. */
  readonly creating: number;
  /** Callers in the queue. */
  readonly waiting: number;
  /** The pool's current `maxSize`. */
  readonly maxSize: number;
  /** The pool's current `minSize`. */
  readonly minSize: number;
  /** The share of the pool that is lent: `activeResources / maxSize`. */
  readonly utilization: number;
  /** Whether `totalResources` has reached `maxSize`. */
  readonly isAtCapacity: boolean;
  /** Whether `totalResources` is under `minSize`. */
  readonly isBelowMinimum: boolean;
  /** Leases given so far. */
  readonly acquired: number;
  /** Resources made so far. */
  readonly created: number;
  /** Resources handed to `destroy` so far. */
  readonly destroyed: number;
  /** Waits for the pool that have timed out so far. */
  readonly timedOut: number;
}

/** Describes a lease that is still out, so that you can find the code that holds it. */
export interface Holder {
  /** The stack of the call that asked for the lease. */
  readonly stack: string;
  /** How long the lease has been held, in milliseconds. */
  readonly heldMs: number;
}

/** What the `leak` event reports: a lease that has been held for `leakThresholdMs`. */
export interface Leak<T> extends Holder {
  /** The leased resource. It is not enumerable, so that logging the leak does not print it. */
  readonly resource: T;
}
