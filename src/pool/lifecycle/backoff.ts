import { now } from '../../core/clock.js';

const SHORTEST_MS = 25;
const LONGEST_MS = 1000;
const JITTER = 0.5;
/** The longest delay for a caller who arrives after the pool has rejected its waiters. */
const URGENT_MS = 250;

/** Counts failed creates in a row, and says when the next create may start. */
export class Backoff {
  /** Failures in a row. Creates that overlap count once, so that each attempt is a real retry. */
  failures = 0;
  /** The latest of those failures. It is unset while `failures` is 0. */
  last: { readonly cause: unknown } | undefined;
  #delayStartedAt = 0;
  #delayMs = 0;
  #lastFailedAt = 0;

  /** `failuresAtStart` is what `failures` was when the failed create began. */
  fail(failuresAtStart: number, cause: unknown): void {
    this.last = { cause };
    this.#lastFailedAt = now();
    if (failuresAtStart < this.failures) return;
    const base = Math.min(SHORTEST_MS * 2 ** this.failures, LONGEST_MS / (1 + JITTER));
    this.failures++;
    this.#delayMs = base * (1 + JITTER * Math.random());
    this.restart();
  }

  succeed(): void {
    this.failures = 0;
    this.last = undefined;
  }

  /** Forgets the failures if the last was so long ago that the back end may well have recovered. */
  forgetIfOld(): void {
    if (this.failures > 0 && now() - this.#lastFailedAt > 2 * LONGEST_MS) this.succeed();
  }

  /** Counts the delay from now. */
  restart(): void {
    this.#delayStartedAt = now();
  }

  /** When the next create may start. `urgent` caps the delay at {@link URGENT_MS}. */
  nextTry(urgent: boolean): number {
    return this.#delayStartedAt + (urgent ? Math.min(this.#delayMs, URGENT_MS) : this.#delayMs);
  }
}
