import { checkKeys, checkString } from '../core/checks.js';
import { type Grant, labelOf, type Lock, lockObserver } from '../core/lock-observer.js';
import type { WaitOptions } from '../core/wait.js';
import { type QueueOptions, WaitQueue } from '../core/queue/wait-queue.js';
import { guardObserver } from '../guards/run-once.js';
import type { PublicFunction } from '../guards/stack.js';
import { setTrackedStack, stackIfTracked } from '../guards/tracking.js';
import { lockTimeout } from './errors.js';

/** What every lock's constructor takes. */
export interface LockNameOptions {
  /** Tells this lock from others in its errors' messages. */
  name?: string | undefined;
}

export function checkLockOptions(options: LockNameOptions, known = ['name']): void {
  checkKeys('options', options, known);
  if (options.name !== undefined) checkString('name', options.name);
}

/** Absent for the usual caller, who is not tracked and respects poison. */
interface Note {
  readonly stack: string | undefined;
  readonly ignorePoison: boolean;
}

/** The count and the queue under every lock. A mutex, or a key, is one permit. */
export abstract class Permits<G extends Grant> implements Lock, QueueOptions {
  readonly capacity: number;
  readonly name: string | undefined;
  /** Less than the weight of the first waiter, if there is one. */
  available: number;
  /** Made at the first wait, so that a lock for each of many keys stays small. */
  #queue: WaitQueue<G, Note | undefined> | undefined;

  constructor(capacity: number, name: string | undefined) {
    this.available = this.capacity = capacity;
    this.name = name;
  }

  get waiting(): number {
    return this.#queue?.size ?? 0;
  }

  get timeoutMs(): number {
    return Infinity;
  }

  get lock(): Lock {
    return this;
  }

  get label(): string {
    return labelOf(this.kind, this.name);
  }

  /** Takes permits if they are free and nobody waits. The caller must then call {@link taken}. */
  take(weight: number): boolean {
    if (weight > this.available || this.waiting > 0) return false;
    this.available -= weight;
    return true;
  }

  /** Callers make the guard in place: it is then known to have no `then`, which saves a fifth. */
  taken(guard: G, weight: number, entry: PublicFunction): G {
    if (guardObserver !== undefined) setTrackedStack(guard, stackIfTracked(entry));
    lockObserver?.onAcquired(this, guard, weight);
    return guard;
  }

  tryAcquire(weight: number, entry: PublicFunction): G | undefined {
    return this.take(weight) ? this.taken(this.guard(weight), weight, entry) : undefined;
  }

  /** Queues a caller for whom {@link take} has failed. */
  wait(
    options: WaitOptions | undefined,
    weight: number,
    entry: PublicFunction,
    ignorePoison = false,
  ): Promise<G> {
    const stack = stackIfTracked(entry);
    const note = ignorePoison || stack !== undefined ? { stack, ignorePoison } : undefined;
    const granted = (this.#queue ??= new WaitQueue(this)).enter(options, note, weight);
    // Its priority may have put it ahead of a heavier waiter.
    if (this.available > 0) this.#serve();
    return granted;
  }

  /** Passes the permits straight to the next waiters, so that no new caller can slip in between. */
  release(weight: number): void {
    this.available += weight;
    if (this.#queue !== undefined) this.#serve();
  }

  timeoutError(timeoutMs: number): Error {
    return lockTimeout(timeoutMs, this.name);
  }

  onWithdrawn(): void {
    this.#serve();
  }

  protected abstract get kind(): string;

  protected abstract guard(weight: number): G;

  /** The error for a waiter whose turn has come, while the lock is poisoned. */
  protected poisonError(): Error | undefined {
    return undefined;
  }

  #serve(): void {
    while (this.available > 0) {
      const next = this.#queue?.shift(this.available);
      if (next === undefined) return;
      const error = next.note?.ignorePoison ? undefined : this.poisonError();
      if (error === undefined) {
        this.available -= next.weight;
        next.resolve(setTrackedStack(this.guard(next.weight), next.note?.stack));
      } else next.fail(error);
    }
  }
}
