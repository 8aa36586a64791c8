/* oxlint-disable typescript/unbound-method -- An `entry` marks a frame; it is never called. */

import { checkFunction, wrongType } from '../core/checks.js';
import { now } from '../core/clock.js';
import { printAs } from '../core/print.js';
import { addStringTag } from '../core/symbols.js';
import { checkWait, type WaitOptions } from '../core/wait.js';
import { RunOnce } from '../guards/run-once.js';
import { setTrackedStack, stackIfTracked, untrack } from '../guards/tracking.js';
import { LockTimeoutError, lockTimeout } from './errors.js';
import { checkLockOptions, type LockNameOptions, Permits } from './permits.js';

/** One hold on keys of a {@link KeyedMutex}. Unlocking is sync, so plain `using` works. */
export class KeyedMutexGuard extends RunOnce<false> {
  /** The name that `console.log` shows, which a minifier would otherwise change. */
  static override readonly name: string = 'KeyedMutexGuard';
  readonly #held: { release(weight: number): void };

  /** @internal */
  constructor(held: { release(weight: number): void }) {
    super();
    this.#held = held;
  }

  /** Unlocks now. A second call does nothing, so it can never unlock for a later holder. */
  unlock(): void {
    this.cleanupNow();
  }

  protected override onEnd(): void {
    this.#held.release(1);
  }
}

let keyLocksMade = 0;

/** The lock of one key. It is in its mutex's map only while it is held, awaited or pinned. */
class KeyLock<K> extends Permits<KeyedMutexGuard> {
  /**
   * `lockAll` takes keys in this order, so that two calls cannot each hold a key that the other
   * needs. The keys themselves can be any values, and so cannot be sorted.
   */
  readonly order = keyLocksMade++;
  /** How many `lockAll` calls in progress name this key. */
  #pins = 0;
  readonly #locks: Map<K, KeyLock<K>>;
  readonly #key: K;

  constructor(locks: Map<K, KeyLock<K>>, key: K, name: string | undefined) {
    super(1, name);
    this.#locks = locks;
    this.#key = key;
  }

  override release(): void {
    super.release(1);
    this.#dropIfUnused();
  }

  /**
   * Keeps this lock in the map even while it is free, so that its key's `order` does not change.
   */
  pin(): void {
    this.#pins++;
  }

  unpin(): void {
    this.#pins--;
    this.#dropIfUnused();
  }

  protected override get kind(): string {
    return 'a key of the keyed mutex';
  }

  protected override makeGuard(): KeyedMutexGuard {
    return new KeyedMutexGuard(this);
  }

  #dropIfUnused(): void {
    if (this.available === 1 && this.#pins === 0) this.#locks.delete(this.#key);
  }
}

/**
 * A separate lock for each key, such as a user's id, so that work on one key does not wait for work
 * on another. Keys compare as in a `Map`. It is not re-entrant.
 *
 * @example
 * ```ts
 * import { KeyedMutex } from 'foundation-utils';
 * declare function charge(account: string): Promise<void>;
 *
 * const accounts = new KeyedMutex<string>();
 *
 * using _held = await accounts.lock('ann');
 * await charge('ann');
 * ```
 */
export class KeyedMutex<K = unknown> {
  /** @internal `console.log` shows this name, which a minifier would otherwise change. */
  static readonly name: string = 'KeyedMutex';
  readonly #locks = new Map<K, KeyLock<K>>();
  readonly #name: string | undefined;

  static {
    addStringTag(this.prototype);
    // The keys are not printed, because they may be secrets such as tokens.
    printAs(this.prototype, (mutex) => {
      const waiting = [...mutex.#locks.values()].reduce((sum, lock) => sum + lock.waiting, 0);
      return { name: mutex.#name, size: mutex.size, waiting };
    });
  }

  /** Makes a keyed mutex in which every key is free. */
  constructor(options: LockNameOptions = {}) {
    checkLockOptions(options);
    this.#name = options.name;
  }

  /** How many keys are held or awaited. No other key takes memory. */
  get size(): number {
    return this.#locks.size;
  }

  /** Says whether anyone holds `key`. */
  isLocked(key: K): boolean {
    return this.#locks.get(key)?.available === 0;
  }

  /**
   * Waits for `key`, by default for ever. Rejects with `LockTimeoutError` or the signal's reason.
   */
  lock(key: K, options?: WaitOptions): Promise<KeyedMutexGuard> {
    try {
      if (options !== undefined) checkWait(options);
      return this.#lockOf(key).acquire(options, 1, KeyedMutex.prototype.lock);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Takes `key` if it is free, and otherwise gives `undefined`, which `using` accepts. */
  tryLock(key: K): KeyedMutexGuard | undefined {
    return this.#lockOf(key).tryAcquire(1, KeyedMutex.prototype.tryLock);
  }

  /** Runs `work` while it holds `key`, and resolves to its result. */
  async withLock<R>(
    key: K,
    work: (held: KeyedMutexGuard) => R,
    options?: WaitOptions,
  ): Promise<Awaited<R>> {
    checkFunction('work', work);
    const held = await this.lock(key, options);
    try {
      return await work(held);
    } finally {
      held.unlock();
    }
  }

  /**
   * Waits for all of `keys`, and resolves to one guard for them. Calls cannot deadlock each other,
   * whatever the order of their keys. `timeoutMs` covers the whole call, and one that rejects holds
   * no key. A key named twice is taken once.
   */
  async lockAll(keys: Iterable<K> & object, options: WaitOptions = {}): Promise<KeyedMutexGuard> {
    // A string is iterable too, but locking its characters is never what was meant.
    if (typeof keys !== 'object' || typeof keys?.[Symbol.iterator] !== 'function') {
      throw wrongType('keys', 'an array or other collection', keys);
    }
    checkWait(options);
    const { signal, priority, timeoutMs = Infinity } = options;
    const deadline = now() + timeoutMs;
    const entry = KeyedMutex.prototype.lockAll;
    const stack = stackIfTracked(entry);
    const locks = Array.from(new Set(keys), (key) => this.#lockOf(key));
    locks.sort((a, b) => a.order - b.order);
    const held: KeyedMutexGuard[] = [];
    const releaseAll = (): void => held.forEach((guard) => guard.unlock());
    for (const lock of locks) lock.pin();
    try {
      for (const lock of locks) {
        signal?.throwIfAborted();
        const remainingMs = Math.max(deadline - now(), 0);
        // A free key is taken without an `await`, so no other caller can get in between two free
        // keys.
        let guard = lock.tryAcquire(1, entry);
        guard ??= await lock.wait({ signal, priority, timeoutMs: remainingMs }, 1, entry);
        held.push(untrack(guard));
      }
    } catch (error) {
      releaseAll();
      // The timeout error of one key gives only the time that was left. Report the whole call's.
      const timedOut = error instanceof LockTimeoutError && error !== signal?.reason;
      throw timedOut ? lockTimeout(timeoutMs, this.#name) : error;
    } finally {
      for (const lock of locks) lock.unpin();
    }
    return setTrackedStack(new KeyedMutexGuard({ release: releaseAll }), stack);
  }

  #lockOf(key: K): KeyLock<K> {
    let lock = this.#locks.get(key);
    if (lock === undefined) {
      lock = new KeyLock(this.#locks, key, this.#name);
      this.#locks.set(key, lock);
    }
    return lock;
  }
}
