/** A pool at one moment, as plain data. */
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
  readonly maxSize: number;
  readonly minSize: number;
  /** `activeResources / maxSize`. */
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

/** A lease that is still out. */
export interface Holder {
  /** Where it was asked for. */
  readonly stack: string;
  readonly heldMs: number;
}

/** A lease that has been held for `leakThresholdMs`. */
export interface Leak<T> extends Holder {
  /** It is not enumerable, so that logging the leak does not print the resource. */
  readonly resource: T;
}
