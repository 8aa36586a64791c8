import { now } from '../../core/clock.js';

const SHORTEST_MS = 25;
/** The longest delay, unless the caller of `delayMs` names another. */
const LONGEST_MS = 1000;
const JITTER = 0.5;
/** After this long with no failure, the back end may well have recovered. */
const FORGET_AFTER_MS = 2 * LONGEST_MS;

/** Counts failures in a row, and says when the next try may start. */
export class Backoff {
  /** Failures in a row. Tries that overlap count once, so that each attempt is a real retry. */
  failures = 0;
  #delayStartedAt = 0;
  /** From 1 to 1 + {@link JITTER}. It is drawn once for each delay. */
  #stretch = 1;
  #forgetAt = 0;

  /** `failuresAtStart` is what `failures` was when the failed try began. */
  fail(failuresAtStart: number): void {
    this.rememberFrom(now());
    if (failuresAtStart < this.failures) return;
    this.failures++;
    this.#stretch = 1 + JITTER * Math.random();
    this.restart();
  }

  succeed(): void {
    this.failures = 0;
  }

  /** Has the failures remembered as if the last had happened at `time`. */
  rememberFrom(time: number): void {
    this.#forgetAt = time + FORGET_AFTER_MS;
  }

  /** Whether there are failures, and the last was so long ago that they should be forgotten. */
  get isOld(): boolean {
    return this.failures > 0 && now() > this.#forgetAt;
  }

  /** Counts the delay from now. */
  restart(): void {
    this.#delayStartedAt = now();
  }

  /** Lets the next try start at once. */
  skipDelay(): void {
    this.#delayStartedAt = -Infinity;
  }

  /** The delay doubles with each failure, up to `longestMs`. */
  delayMs(longestMs = LONGEST_MS): number {
    const doubledMs = SHORTEST_MS * 2 ** (this.failures - 1);
    return Math.min(doubledMs, longestMs / (1 + JITTER)) * this.#stretch;
  }

  /** When the next try may start, if the delay is `delayMs`. */
  nextTry(delayMs: number): number {
    return this.#delayStartedAt + delayMs;
  }
}
