import type { Waiter } from './queue/waiter.js';

/** A pool, a mutex, one key or a semaphore, as the deadlock detector sees it. */
export interface Lock {
  /** The weight that may be held at once. */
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
  /** A caller has been granted `lock` without a wait. Must come last before the caller gets it. */
  onAcquired(lock: Lock, grant: Grant, weight: number): void;
  /** A caller has joined the queue. `fail` takes it out again, and rejects `promise`. */
  onQueued<V>(
    lock: Lock,
    waiter: Waiter<V, unknown>,
    promise: Promise<V>,
    fail: (error: Error) => void,
  ): void;
  /** The capacity has fallen, which can make a deadlock of waits that were sound. */
  onShrunk(lock: Lock): void;
}

/** Set while `detectDeadlocks` is on. */
export let lockObserver: LockObserver | undefined;

export function setLockObserver(next: LockObserver | undefined): void {
  lockObserver = next;
}

/** How a timeout on holders ends. `holderFinder` is the tool that shows them, unless it is on. */
export function nextStep(holderFinder: string | undefined): string {
  const tools = [
    lockObserver === undefined && 'detectDeadlocks() to find a nested wait',
    holderFinder !== undefined && `${holderFinder} to see who holds it`,
  ].filter(Boolean);
  return tools.length === 0 ? '' : `. Turn on ${tools.join(', or ')}`;
}
