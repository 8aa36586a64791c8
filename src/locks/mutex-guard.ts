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
 * One hold on a mutex, and the only way to its value. Unlocking is sync, so plain `using` works.
 */
export class MutexGuard<T> extends RunOnce<false> {
  static override readonly name: string = 'MutexGuard';
  readonly #held: Held<T>;

  constructor(held: Held<T>) {
    super();
    this.#held = held;
  }

  /** @throws GuardConsumedError once unlocked. */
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
   * Marks the value as in doubt: later callers get a `PoisonError` with this `cause`.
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
