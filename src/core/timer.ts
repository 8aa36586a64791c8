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
export interface Timer {
  /** Fires at `at`, unless it is already set to fire sooner. */
  fireBy(at: number): void;
  cancel(): void;
}

/** One `setTimeout` that fires at a moment on the {@link now} clock: never early, however far off. */
export class SystemTimer implements Timer {
  readonly #callback: () => void;
  readonly #run: Runner;
  /** `Infinity` exactly when there is no timer. */
  #at = Infinity;
  #handle: ReturnType<typeof setTimeout> | undefined;
  #keepsAlive = true;

  /** The timer is set through `run`, so that it does not retain the context of whoever set it. */
  constructor(callback: () => void, run: Runner = runHere) {
    this.#callback = callback;
    this.#run = run;
  }

  fireBy(at: number): void {
    if (at >= this.#at) return;
    this.#at = at;
    this.#set();
  }

  cancel(): void {
    if (this.#handle === undefined) return;
    clearTimeout(this.#handle);
    this.#handle = undefined;
    this.#at = Infinity;
  }

  /** Whether the timer keeps the process alive, as it does at first. Browsers have no such idea. */
  keepAlive(keeps: boolean): void {
    this.#keepsAlive = keeps;
    if (this.#handle === undefined) return;
    if (keeps) this.#handle.ref?.();
    else this.#handle.unref?.();
  }

  #set(): void {
    if (this.#handle !== undefined) clearTimeout(this.#handle);
    const delayMs = Math.min(Math.max(Math.ceil(this.#at - now()), 0), LONGEST_DELAY_MS);
    this.#handle = this.#run(() => setTimeout(() => this.#fire(), delayMs));
    if (!this.#keepsAlive) this.keepAlive(false);
  }

  #fire(): void {
    this.#handle = undefined;
    // Timers run on a coarser clock and can be a millisecond early.
    if (now() < this.#at) return this.#set();
    this.#at = Infinity;
    this.#callback();
  }
}
