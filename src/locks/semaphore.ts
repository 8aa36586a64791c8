/* oxlint-disable typescript/unbound-method -- An `entry` marks a frame; it is never called. */

import {
  checkFunction,
  checkKeys,
  checkNumber,
  checkRequiredNumber,
  type NumberRule,
  wholeNumber,
} from '../core/checks.js';
import { printAs } from '../core/print.js';
import { addStringTag } from '../core/symbols.js';
import { checkWait, WAIT_OPTIONS, type WaitOptions } from '../core/wait.js';
import { RunOnce, PRINTED_FIELDS } from '../guards/run-once.js';
import { checkLockOptions, type LockNameOptions, Permits } from './permits.js';

/** The options of a semaphore's `acquire` and `use`. By default a wait has no timeout. */
export interface PermitOptions extends WaitOptions {
  /** How many permits to take: a whole number, from 1 to all of them. The default is 1. */
  weight?: number | undefined;
}

const PERMIT_OPTIONS = [...WAIT_OPTIONS, 'weight'];
const COUNT = wholeNumber(1);

/** Permits taken from a {@link Semaphore}. Releasing is sync, so plain `using` works. */
export class SemaphoreGuard extends RunOnce<false> {
  /** The name that `console.log` shows, which a minifier would otherwise change. */
  static override readonly name: string = 'SemaphoreGuard';
  readonly #permits: { release(weight: number): void };
  readonly #weight: number;

  /** @internal */
  constructor(permits: { release(weight: number): void }, weight: number) {
    super();
    this.#permits = permits;
    this.#weight = weight;
  }

  /** Gives the permits back now. A second call does nothing. */
  release(): void {
    this.cleanupNow();
  }

  protected override [PRINTED_FIELDS](): object {
    return { weight: this.#weight };
  }

  protected override onEnd(): void {
    this.#permits.release(this.#weight);
  }
}

class SemaphoreState extends Permits<SemaphoreGuard> {
  protected override get kind(): string {
    return 'the semaphore';
  }

  protected override makeGuard(weight: number): SemaphoreGuard {
    return new SemaphoreGuard(this, weight);
  }
}

/** The weights that could be granted at the semaphore's present size. */
function weightsOf({ capacity, label }: SemaphoreState): NumberRule {
  return {
    expected: `a whole number from 1 to ${capacity}, the permits of ${label}`,
    allows: (weight) => COUNT.allows(weight) && weight <= capacity,
  };
}

/**
 * Limits how much work runs at once. It has a number of permits, and each task holds one or more
 * while it runs. Callers are served in order, however many permits they ask for.
 *
 * @example
 * ```ts
 * import { Semaphore } from 'foundation-utils';
 * declare const urls: string[];
 * declare function download(url: string): Promise<void>;
 *
 * const downloads = new Semaphore(5);
 * await Promise.all(urls.map((url) => downloads.use(() => download(url))));
 * ```
 */
export class Semaphore {
  /** @internal `console.log` shows this name, which a minifier would otherwise change. */
  static readonly name: string = 'Semaphore';
  readonly #state: SemaphoreState;
  #weights: NumberRule;

  static {
    addStringTag(this.prototype);
    printAs(this.prototype, (semaphore) => {
      const { name, capacity: permits, waiting } = semaphore.#state;
      return { name, permits, available: semaphore.available, waiting };
    });
  }

  /**
   * Makes a semaphore with that many permits, all free.
   * @throws TypeError or RangeError unless `permits` is a whole number, 1 or more.
   */
  constructor(permits: number, options: LockNameOptions = {}) {
    checkRequiredNumber('permits', permits, COUNT);
    checkLockOptions(options);
    this.#state = new SemaphoreState(permits, options.name);
    this.#weights = weightsOf(this.#state);
  }

  /**
   * How many permits nobody holds. They may still be out of reach: while the first waiter needs
   * more than this, those behind it wait too.
   */
  get available(): number {
    return Math.max(this.#state.available, 0);
  }

  /** How many callers are in the queue. */
  get waiting(): number {
    return this.#state.waiting;
  }

  /**
   * Changes the number of permits. Growing serves waiters. Shrinking takes nothing from a holder,
   * and grants nothing until enough has been released. A waiter whose weight is above `permits` is
   * rejected with a `RangeError`.
   * @throws TypeError or RangeError unless `permits` is a whole number, 1 or more.
   */
  resize(permits: number): void {
    checkRequiredNumber('permits', permits, COUNT);
    this.#state.resize(permits);
    this.#weights = weightsOf(this.#state);
  }

  /**
   * Waits for permits. Rejects with `LockTimeoutError` or the signal's reason, and with a
   * `RangeError` for a weight that could never be granted.
   */
  acquire(options?: PermitOptions): Promise<SemaphoreGuard> {
    try {
      if (options !== undefined) {
        checkWait(options, PERMIT_OPTIONS);
        checkNumber('weight', options.weight, this.#weights);
      }
      return this.#state.acquire(options, options?.weight ?? 1, Semaphore.prototype.acquire);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Takes permits if they are free and nobody waits, and otherwise gives `undefined`.
   * @throws RangeError for a weight that could never be granted.
   */
  tryAcquire(options: Pick<PermitOptions, 'weight'> = {}): SemaphoreGuard | undefined {
    checkKeys('options', options, ['weight']);
    checkNumber('weight', options.weight, this.#weights);
    return this.#state.tryAcquire(options.weight ?? 1, Semaphore.prototype.tryAcquire);
  }

  /** Runs `work` while it holds permits, and resolves to its result. */
  async use<R>(work: (held: SemaphoreGuard) => R, options?: PermitOptions): Promise<Awaited<R>> {
    checkFunction('work', work);
    const held = await this.acquire(options);
    try {
      return await work(held);
    } finally {
      held.release();
    }
  }
}
