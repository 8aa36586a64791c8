/* oxlint-disable typescript/unbound-method -- An `entry` marks a frame; it is never called. */

import { checkBoolean, checkFunction, checkKeys } from '../core/checks.js';
import { printAs } from '../core/print.js';
import { addStringTag } from '../core/symbols.js';
import { checkWait, WAIT_OPTIONS } from '../core/wait.js';
import type { MutexGuard } from './mutex-guard.js';
import { type LockOptions, MutexState } from './mutex-state.js';
import { checkLockOptions, type LockNameOptions } from './permits.js';

/** Options for a {@link Mutex}. */
export interface MutexOptions extends LockNameOptions {
  /** Whether a throw inside `withLock` poisons the mutex. The default is `false`. */
  poisonOnError?: boolean | undefined;
}

const LOCK_OPTIONS = [...WAIT_OPTIONS, 'ignorePoison'];

/**
 * A lock that owns a value, and lets one task at a time use it. It is not re-entrant.
 *
 * @example
 * ```ts
 * import { Mutex } from 'foundation-utils';
 * declare function refresh(token: string): Promise<string>;
 *
 * const token = new Mutex('first');
 *
 * using held = await token.lock({ timeoutMs: 5000 });
 * held.value = await refresh(held.value);
 * ```
 */
// `T` defaults to `unknown`. If it defaulted to `undefined`, the compiler would check a value that
// has methods against `undefined`, and refuse it.
export class Mutex<T = unknown> {
  /** @internal `console.log` shows this name, which a minifier would otherwise change. */
  static readonly name: string = 'Mutex';
  readonly #state: MutexState<T>;
  readonly #poisonOnError: boolean;

  static {
    addStringTag(this.prototype);
    printAs(this.prototype, (mutex) => {
      const { name, waiting } = mutex.#state;
      return { name, isLocked: mutex.isLocked, isPoisoned: mutex.isPoisoned, waiting };
    });
  }

  /** Makes a mutex that owns `value`. Write `new Mutex()` if there is no value to protect. */
  // The value may be left out only if `T` allows `undefined`, so `new Mutex<number>()` is an error.
  // Two overloads could say the same, but would stop `T` being inferred through a generic wrapper.
  constructor(...args: [value: T, options?: MutexOptions] | (undefined extends T ? [] : never));
  constructor(value?: T, options: MutexOptions = {}) {
    checkLockOptions(options, ['name', 'poisonOnError']);
    checkBoolean('poisonOnError', options.poisonOnError);
    // The signature lets the value be left out only where `T` allows `undefined`.
    this.#state = new MutexState(value as T, options.name);
    this.#poisonOnError = options.poisonOnError ?? false;
  }

  /** Whether anyone holds the lock. */
  get isLocked(): boolean {
    return this.#state.available === 0;
  }

  /** Whether a holder has marked the value as unsafe, so that callers get a `PoisonError`. */
  get isPoisoned(): boolean {
    return this.#state.poison !== undefined;
  }

  /** Declares the value sound again, so that callers no longer get a `PoisonError`. */
  clearPoison(): void {
    this.#state.poison = undefined;
  }

  /**
   * Waits for the lock, and resolves to a guard that holds it. Rejects with `LockTimeoutError`,
   * `PoisonError` or the signal's reason.
   */
  lock(options?: LockOptions): Promise<MutexGuard<T>> {
    try {
      if (options !== undefined) {
        checkWait(options, LOCK_OPTIONS);
        checkBoolean('ignorePoison', options.ignorePoison);
      }
      this.#state.checkPoison(options?.ignorePoison);
      return this.#state.acquire(options, 1, Mutex.prototype.lock, options?.ignorePoison);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Takes the lock if it is free, and otherwise gives `undefined`, which `using` accepts.
   * @throws PoisonError if the mutex is poisoned, unless `ignorePoison` is set.
   */
  tryLock(options?: Pick<LockOptions, 'ignorePoison'>): MutexGuard<T> | undefined {
    if (options !== undefined) checkKeys('options', options, ['ignorePoison']);
    checkBoolean('ignorePoison', options?.ignorePoison);
    this.#state.checkPoison(options?.ignorePoison);
    return this.#state.tryAcquire(1, Mutex.prototype.tryLock);
  }

  /** Runs `work` under the lock and resolves to its result. */
  async withLock<R>(work: (held: MutexGuard<T>) => R, options?: LockOptions): Promise<Awaited<R>> {
    checkFunction('work', work);
    const held = await this.lock(options);
    try {
      return await work(held);
    } catch (error) {
      // If the work unlocked before it threw, it was no longer changing the value.
      if (this.#poisonOnError && !held.disposed) held.poison(error);
      throw error;
    } finally {
      held.unlock();
    }
  }
}
