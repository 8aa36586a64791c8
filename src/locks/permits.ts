import { checkKeys, checkString } from '../core/checks.js';
import { type Grant, labelOf, type Lock, lockObserver } from '../core/lock-observer.js';
import type { WaitOptions } from '../core/wait.js';
import { WaitQueue } from '../core/queue/wait-queue.js';
import { resolvedGuard } from '../guards/resolved.js';
import { guardObserver } from '../guards/run-once.js';
import type { PublicFunction } from '../guards/stack.js';
import { setTrackedStack, stackIfTracked } from '../guards/tracking.js';
import { lockTimeout } from './errors.js';

/** The option that every lock's constructor takes. */
export interface LockNameOptions {
  /** A name for this lock, which its errors' messages include. */
  name?: string | undefined;
}

export function checkLockOptions(options: LockNameOptions, known = ['name']): void {
  checkKeys('options', options, known);
  if (options.name !== undefined) checkString('name', options.name);
}

/** What a lock remembers about a waiting caller. */
interface Note {
  /** Where the caller asked for the lock, if `trackGuards` was on. */
  readonly stack: string | undefined;
  readonly ignorePoison: boolean;
}

/**
 * The count of permits and the queue under every lock. A mutex has one permit, and so has each key
 * of a keyed mutex. `G` is the guard that a holder gets.
 *
 * The methods take an `entry`, which is the public method that the user called. In a bundle, a
 * stack that `trackGuards` captures is cut there, so that it starts at the user's code.
 */
export abstract class Permits<G extends Grant> implements Lock {
  capacity: number;
  readonly name: string | undefined;
  /**
   * The permits that nobody holds. If anyone is waiting, they are too few for the first waiter. It
   * is negative while more are held than a {@link resize} has left.
   */
  available: number;
  /**
   * It is made at the first wait, because a keyed mutex makes a `Permits` for each key that is
   * locked. Making it in the constructor slows the locking of a free key by 13%.
   */
  #queue: WaitQueue<G, Note> | undefined;

  constructor(capacity: number, name: string | undefined) {
    this.capacity = capacity;
    this.available = capacity;
    this.name = name;
  }

  get waiting(): number {
    return this.#queue?.size ?? 0;
  }

  get label(): string {
    return labelOf(this.kind, this.name);
  }

  /** Takes `weight` permits, now or after a wait. `options` must have passed `checkWait`. */
  acquire(
    options: WaitOptions | undefined,
    weight: number,
    entry: PublicFunction,
    ignorePoison = false,
  ): Promise<G> {
    const guard = this.tryAcquire(weight, entry);
    if (guard !== undefined) return resolvedGuard(guard);
    return this.wait(options, weight, entry, ignorePoison);
  }

  /** Takes `weight` permits if they are free and nobody is waiting. */
  tryAcquire(weight: number, entry: PublicFunction): G | undefined {
    if (weight > this.available || this.waiting > 0) return undefined;
    const guard = this.#grant(weight);
    // Both calls do nothing unless `trackGuards` is on, but making them slows a free mutex by 10%.
    if (guardObserver !== undefined) setTrackedStack(guard, stackIfTracked(entry));
    lockObserver?.onAcquired(this, guard, weight);
    return guard;
  }

  /** Queues a caller for whom {@link tryAcquire} has failed. */
  wait(
    options: WaitOptions | undefined,
    weight: number,
    entry: PublicFunction,
    ignorePoison = false,
  ): Promise<G> {
    const note = { stack: stackIfTracked(entry), ignorePoison };
    this.#queue ??= this.#makeQueue();
    const granted = this.#queue.enter(options, note, weight);
    // The caller's priority may have put it ahead of a heavier waiter, with enough permits free for
    // it.
    this.#serveWaiters();
    return granted;
  }

  /** Passes the permits straight to the next waiters, so that no new caller can slip in between. */
  release(weight: number): void {
    this.available += weight;
    this.#serveWaiters();
  }

  /**
   * Changes the capacity. Holders keep their permits, and a waiter that no longer fits is rejected.
   */
  resize(capacity: number): void {
    const hasShrunk = capacity < this.capacity;
    this.available += capacity - this.capacity;
    this.capacity = capacity;
    if (hasShrunk) {
      this.#queue?.rejectHeavierThan(capacity, (weight) => {
        return new RangeError(`weight is ${weight}, but ${this.label} was resized to ${capacity}`);
      });
      lockObserver?.onShrunk(this);
    }
    this.#serveWaiters();
  }

  /** What a message calls this kind of lock, as in `the mutex`. */
  protected abstract get kind(): string;

  /** Makes a guard that calls {@link release} with `weight` when it ends. */
  protected abstract makeGuard(weight: number): G;

  /** While the lock is poisoned, a new error for a waiter whose turn has come. */
  protected poisonError(): Error | undefined {
    return undefined;
  }

  #makeQueue(): WaitQueue<G, Note> {
    return new WaitQueue({
      timeoutMs: Infinity,
      lock: this,
      timeoutError: (timeoutMs) => lockTimeout(timeoutMs, this.name),
      onWithdrawn: () => this.#serveWaiters(),
    });
  }

  #grant(weight: number): G {
    this.available -= weight;
    return this.makeGuard(weight);
  }

  #serveWaiters(): void {
    while (this.available > 0) {
      const waiter = this.#queue?.shift(this.available);
      if (waiter === undefined) return;
      const { stack, ignorePoison } = waiter.note;
      const error = ignorePoison ? undefined : this.poisonError();
      if (error !== undefined) {
        waiter.fail(error);
        continue;
      }
      const guard = this.#grant(waiter.weight);
      setTrackedStack(guard, stack);
      waiter.resolve(guard);
    }
  }
}
