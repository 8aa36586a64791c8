import type { Waiter } from './queue/waiter.js';

/** A pool, a mutex, a key of a keyed mutex or a semaphore, as the deadlock detector sees it. */
export interface Lock {
  /** How many resources or permits may be held at once. */
  readonly capacity: number;
  /** How a message refers to it, as in `the pool "orders"`. */
  readonly label: string;
}

export function labelOf(kind: string, name: string | undefined): string {
  return name ? `${kind} "${name}"` : kind;
}

/** A lease, or the guard of a lock. */
export interface Grant {
  readonly disposed: boolean;
}

/** What the locks and the pool tell the deadlock detector. */
export interface LockObserver {
  /**
   * A caller has been granted `lock` without having to wait. This call must be the last thing that
   * happens before the caller is given `grant`.
   */
  onAcquired(lock: Lock, grant: Grant, weight: number): void;
  /** A caller has joined the queue. `fail` takes it out again, and rejects `promise`. */
  onQueued<V>(
    lock: Lock,
    waiter: Waiter<V, unknown>,
    promise: Promise<V>,
    fail: (error: Error) => void,
  ): void;
  /** The capacity of `lock` has fallen, so waits that could have ended may now be deadlocked. */
  onShrunk(lock: Lock): void;
}

/** Set while `detectDeadlocks` is on. */
export let lockObserver: LockObserver | undefined;

export function setLockObserver(next: LockObserver | undefined): void {
  lockObserver = next;
}

/**
 * The advice that ends the message of a timeout that was spent waiting for other holders. It
 * suggests `detectDeadlocks()` if that is off, and `holderFinder`, the name of the tool that shows
 * who the holders are. Pass `undefined` if that tool is on already.
 */
export function nextStep(holderFinder: string | undefined): string {
  const tools: string[] = [];
  if (lockObserver === undefined) tools.push('detectDeadlocks() to find a nested wait');
  if (holderFinder !== undefined) tools.push(`${holderFinder} to see who holds it`);
  return tools.length === 0 ? '' : `. Turn on ${tools.join(', or ')}`;
}
