/** Monotonic milliseconds. */
export function now(): number {
  return globalThis.performance.now();
}

/** Runs a task in some fixed async context. */
export type Runner = <R>(task: () => R) => R;

/** Runs a task in whatever context is current. */
export const runHere: Runner = (task) => task();

/** `setTimeout` fires at once for anything longer. */
const LONGEST_DELAY_MS = 2 ** 31 - 1;

/** Something that calls back once at a set moment, and can then be set again. */
export interface Reminder {
  /** Rings at `at`, unless it is already set to ring sooner. */
  ringBy(at: number): void;
  cancel(): void;
}

/** One timer that rings at a moment on the {@link now} clock: never early, however far off. */
export class Alarm implements Reminder {
  readonly #ring: () => void;
  readonly #run: Runner;
  /** `Infinity` exactly when there is no timer. */
  #at = Infinity;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #keepsAlive = true;

  /** The timer is set through `run`, so that it does not retain the context of whoever set it. */
  constructor(ring: () => void, run: Runner = runHere) {
    this.#ring = ring;
    this.#run = run;
  }

  ringBy(at: number): void {
    if (at >= this.#at) return;
    this.#at = at;
    this.#set();
  }

  cancel(): void {
    if (this.#timer === undefined) return;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#at = Infinity;
  }

  /** Whether the timer keeps the process alive, as it does at first. Browsers have no such idea. */
  keepAlive(keeps: boolean): void {
    this.#keepsAlive = keeps;
    if (this.#timer === undefined) return;
    if (keeps) this.#timer.ref?.();
    else this.#timer.unref?.();
  }

  #set(): void {
    if (this.#timer !== undefined) clearTimeout(this.#timer);
    const delayMs = Math.min(Math.max(Math.ceil(this.#at - now()), 0), LONGEST_DELAY_MS);
    this.#timer = this.#run(() => setTimeout(() => this.#fire(), delayMs));
    if (!this.#keepsAlive) this.keepAlive(false);
  }

  #fire(): void {
    this.#timer = undefined;
    // Timers run on a coarser clock and can be a millisecond early.
    if (now() < this.#at) return this.#set();
    this.#at = Infinity;
    this.#ring();
  }
}
