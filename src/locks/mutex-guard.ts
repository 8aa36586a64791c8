import { RunOnce } from '../guards/run-once.js';

/** The part of a mutex that its holder may touch. */
export interface Held<T> {
  value: T;
  /**
   * Set while the mutex is poisoned. It is an object because the cause itself may be `undefined`.
   */
  poison: { readonly cause: unknown } | undefined;
  release(weight: number): void;
}

/**
 * One hold on a `Mutex`, and the only way to reach its value. Declare it with `using`, and the
 * mutex is unlocked when the block ends.
 */
export class MutexGuard<T> extends RunOnce<false> {
  /** The name that `console.log` shows, which a minifier would otherwise change. */
  static override readonly name: string = 'MutexGuard';
  readonly #held: Held<T>;

  /** Guards come from a mutex's `lock`, `tryLock` and `withLock`. You need not make one. */
  constructor(held: Held<T>) {
    super();
    this.#held = held;
  }

  /**
   * The value that the mutex protects. You can read it and assign to it.
   * @throws GuardConsumedError once unlocked.
   */
  get value(): T {
    this.checkOpen();
    return this.#held.value;
  }

  set value(next: T) {
    this.checkOpen();
    this.#held.value = next;
  }

  /** Unlocks now. A second call does nothing, so it can never unlock for a later holder. */
  unlock(): void {
    this.cleanupNow();
  }

  /**
   * Marks the value as unsafe to use, so that later callers get a `PoisonError` with this `cause`.
   * @throws GuardConsumedError once unlocked.
   */
  poison(cause?: unknown): void {
    this.checkOpen();
    this.#held.poison = { cause };
  }

  protected override onEnd(): void {
    this.#held.release(1);
  }
}
