import { checkFunction, wrongType } from '../core/checks.js';
import { now } from '../core/clock.js';
import { printAs } from '../core/print.js';
import { checkWait, type WaitOptions } from '../core/wait.js';
import { RunOnce } from '../guards/run-once.js';
import type { PublicFunction } from '../guards/stack.js';
import { setTrackedStack, stackIfTracked, untrack } from '../guards/tracking.js';
import { LockTimeoutError, lockTimeout } from './errors.js';
import { checkLockOptions, type LockNameOptions, Permits } from './permits.js';

/** One hold on keys of a {@link KeyedMutex}. Ending it is sync, so `using` serves. */
export class KeyedMutexGuard extends RunOnce<false> {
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

let keysMade = 0;

/** The lock of one key. It is in its map exactly while it is held or awaited. */
class KeyLock<K> extends Permits<KeyedMutexGuard> {
  /** Keys have no order of their own, so `lockAll` takes them in this one. */
  readonly order = keysMade++;
  /** Calls of `lockAll` under way that name it. They keep it, and so its order, in the map. */
  pins = 0;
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

  unpin(): void {
    this.pins--;
    this.#dropIfUnused();
  }

  protected override get kind(): string {
    return 'a key of the keyed mutex';
  }

  protected override guard(): KeyedMutexGuard {
    return new KeyedMutexGuard(this);
  }

  #dropIfUnused(): void {
    if (this.available === 1 && this.pins === 0) this.#locks.delete(this.#key);
  }
}

/** A mutex for each key, such as a user's id. Keys compare as in a `Map`. It is not re-entrant. */
export class KeyedMutex<K = unknown> {
  /** @internal Survives minifying. */
  static readonly name: string = 'KeyedMutex';
  readonly #locks = new Map<K, KeyLock<K>>();
  readonly #name: string | undefined;

  static {
    // Never the keys: they may be tokens.
    printAs(this.prototype, (mutex) => {
      const waiting = [...mutex.#locks.values()].reduce((sum, lock) => sum + lock.waiting, 0);
      return { name: mutex.#name, size: mutex.size, waiting };
    });
  }

  constructor(options: LockNameOptions = {}) {
    checkLockOptions(options);
    this.#name = options.name;
  }

  /** How many keys are held or awaited. No other key takes memory. */
  get size(): number {
    return this.#locks.size;
  }

  isLocked(key: K): boolean {
    return this.#locks.get(key)?.available === 0;
  }

  /** Waits for `key`, by default for ever. Rejects with `LockTimeoutError` or the signal's reason. */
  lock(key: K, options?: WaitOptions): Promise<KeyedMutexGuard> {
    try {
      if (options !== undefined) checkWait(options);
      const lock = this.#lockOf(key);
      if (!lock.take(1)) return lock.wait(options, 1, PUBLIC_METHODS.lock);
      return Promise.resolve(lock.taken(new KeyedMutexGuard(lock), 1, PUBLIC_METHODS.lock));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Takes `key` if it is free, and otherwise gives `undefined`, which `using` accepts. */
  tryLock(key: K): KeyedMutexGuard | undefined {
    return this.#lockOf(key).tryAcquire(1, PUBLIC_METHODS.tryLock);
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
    const stack = stackIfTracked(PUBLIC_METHODS.lockAll);
    const locks = Array.from(new Set(keys), (key) => this.#lockOf(key));
    const held: KeyedMutexGuard[] = [];
    const release = (): void => held.forEach((guard) => guard.unlock());
    for (const lock of locks) lock.pins++;
    try {
      for (const lock of locks.sort((a, b) => a.order - b.order)) {
        signal?.throwIfAborted();
        const wait = { signal, priority, timeoutMs: Math.max(deadline - now(), 0) };
        const free = lock.tryAcquire(1, PUBLIC_METHODS.lockAll);
        held.push(untrack(free ?? (await lock.wait(wait, 1, PUBLIC_METHODS.lockAll))));
      }
    } catch (error) {
      release();
      // A key's own timeout names only the time that was left.
      const timedOut = error instanceof LockTimeoutError && error !== signal?.reason;
      throw timedOut ? lockTimeout(timeoutMs, this.#name) : error;
    } finally {
      for (const lock of locks) lock.unpin();
    }
    return setTrackedStack(new KeyedMutexGuard({ release }), stack);
  }

  #lockOf(key: K): KeyLock<K> {
    let lock = this.#locks.get(key);
    if (lock === undefined) {
      this.#locks.set(key, (lock = new KeyLock(this.#locks, key, this.#name)));
    }
    return lock;
  }
}

/** Where a captured stack is cut in a bundle, so that it starts at the caller. */
const PUBLIC_METHODS: Record<'lock' | 'tryLock' | 'lockAll', PublicFunction> = KeyedMutex.prototype;
