import { advanceClock, now } from './clock.js';
import { PendingTimeout, timersMayHaveBeenCleared } from './fake-timers.js';

/** Runs a task in some fixed async context. */
export type ContextRunner = <R>(task: () => R) => R;

/** Runs a task in whatever context is current. */
export const inCurrentContext: ContextRunner = (task) => task();

/** `setTimeout` fires at once if it is given a longer delay than this. */
export const LONGEST_DELAY_MS = 2 ** 31 - 1;

/** Something that calls back once at a set moment, and can then be set again. */
export interface Timer {
  /** Sets it to fire when `now()` reaches `at`, unless it is already set to fire sooner. */
  fireBy(at: number): void;
  cancel(): void;
}

/**
 * A {@link Timer} that uses one `setTimeout` at a time. It never fires before its moment on the
 * {@link now} clock, however far off that is.
 */
export class SystemTimer implements Timer {
  readonly #callback: () => void;
  readonly #inContext: ContextRunner;
  /** When the callback is due, or `Infinity` while the timer is not set. */
  #at = Infinity;
  #timeout: PendingTimeout | undefined;
  #keepsAlive = true;

  /**
   * A timeout retains the async context in which it was set. Pass `inContext` to have it set in a
   * context of your choice, instead of in that of whoever calls `fireBy`.
   */
  constructor(callback: () => void, inContext: ContextRunner = inCurrentContext) {
    this.#callback = callback;
    this.#inContext = inContext;
  }

  fireBy(at: number): void {
    if (at < this.#at) this.#set(at);
    else if (this.#timeout?.setTimeoutWasReplaced) this.#set(this.#at);
  }

  cancel(): void {
    const timeout = this.#timeout;
    if (timeout === undefined) return;
    this.#timeout = undefined;
    this.#at = Infinity;
    timeout.clear();
  }

  /** Sets the timer again if fake timers have been installed or removed since it was set. */
  refresh(): void {
    if (this.#timeout?.timersWereSwapped) this.#set(this.#at);
  }

  /**
   * Sets whether the timer keeps the process alive, which at first it does. Browsers ignore this.
   */
  keepAlive(keeps: boolean): void {
    this.#keepsAlive = keeps;
    if (this.#timeout === undefined) return;
    if (!keeps) this.#timeout.handle.unref?.();
    else if (timersMayHaveBeenCleared()) this.#set(this.#at);
    else this.#timeout.handle.ref?.();
  }

  #set(at: number): void {
    this.cancel();
    const time = now();
    const remainingMs = Math.max(Math.ceil(at - time), 0);
    const delayMs = Math.min(remainingMs, LONGEST_DELAY_MS);
    const onTimeout = (): void => this.#onTimeout(timeout, time + delayMs);
    const timeout = this.#inContext(() => new PendingTimeout(onTimeout, delayMs));
    this.#at = at;
    this.#timeout = timeout;
    if (!this.#keepsAlive) timeout.handle.unref?.();
  }

  #onTimeout(timeout: PendingTimeout, expectedAt: number): void {
    // A timeout may fire even though it was cleared: see `PendingTimeout.clear`.
    if (timeout !== this.#timeout) return;
    this.#timeout = undefined;
    const earlyMs = expectedAt - now();
    if (timeout.showsUnseenFakeTime(earlyMs)) advanceClock(earlyMs);
    if (now() < this.#at) {
      // Either the timeout fired a little early, or the wait is longer than `LONGEST_DELAY_MS`.
      this.#set(this.#at);
      return;
    }
    this.#at = Infinity;
    this.#callback();
  }
}
