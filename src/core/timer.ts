import { isFake, LONGEST_DELAY_MS, mockDueTime, now, skip } from './clock.js';

/** Runs a task in some fixed async context. */
export type ContextRunner = <R>(task: () => R) => R;

/** Runs a task in whatever context is current. */
export const inCurrentContext: ContextRunner = (task) => task();

/** Real timers run on a coarser clock, and can be up to 2 ms early. One this early is a fake. */
const FAKE_LEAD_MS = 5;

/** Something that calls back once at a set moment, and can then be set again. */
export interface Timer {
  /** Fires at `at`, unless it is already set to fire sooner. */
  fireBy(at: number): void;
  cancel(): void;
}

/** One `setTimeout` that fires at a moment on the {@link now} clock: never early, however far off. */
export class SystemTimer implements Timer {
  readonly #callback: () => void;
  readonly #run: ContextRunner;
  /** `Infinity` exactly when there is no timer. */
  #at = Infinity;
  #handle: ReturnType<typeof setTimeout> | undefined;
  /** The globals that made `#handle`. Fake timers replace them, and are lost when removed. */
  #setTimeout: unknown;
  #clearTimeout = globalThis.clearTimeout;
  #keepsAlive = true;

  /** The timer is set through `run`, so that it does not retain the context of whoever set it. */
  constructor(callback: () => void, run: ContextRunner = inCurrentContext) {
    this.#callback = callback;
    this.#run = run;
  }

  fireBy(at: number): void {
    if (at < this.#at) this.#set(at);
    else if (this.#handle !== undefined && this.#setTimeout !== setTimeout) this.#set(this.#at);
  }

  cancel(): void {
    const handle = this.#handle;
    if (handle === undefined) return;
    this.#handle = undefined;
    this.#at = Infinity;
    // After a reset, `node:test` would clear some other timer. Ours does nothing when it fires.
    if (mockDueTime(handle) === undefined) this.#clearTimeout.call(undefined, handle);
  }

  /** Sets it again if fake timers have been installed or removed since it was set. */
  refresh(): void {
    if (this.#clearTimeout !== clearTimeout) this.fireBy(Infinity);
  }

  /** Whether the timer keeps the process alive, as it does at first. Browsers have no such idea. */
  keepAlive(keeps: boolean): void {
    this.#keepsAlive = keeps;
    if (this.#handle === undefined) return;
    if (!keeps) this.#handle.unref?.();
    // Someone now depends on it, and a test may have cleared its fake timers unseen.
    else if (isFake()) this.#set(this.#at);
    else this.#handle.ref?.();
  }

  #set(at: number): void {
    this.cancel();
    const time = now();
    const delayMs = Math.min(Math.max(Math.ceil(at - time), 0), LONGEST_DELAY_MS);
    const fire = (): void => {
      if (this.#handle === handle) this.#fire(time + delayMs);
    };
    const handle = this.#run(() => setTimeout(fire, delayMs));
    this.#at = at;
    this.#handle = handle;
    this.#setTimeout = setTimeout;
    this.#clearTimeout = clearTimeout;
    if (!this.#keepsAlive) handle.unref?.();
  }

  #fire(due: number): void {
    this.#handle = undefined;
    const leadMs = due - now();
    if (leadMs >= FAKE_LEAD_MS && this.#setTimeout === setTimeout) skip(leadMs);
    if (now() < this.#at) return this.#set(this.#at);
    this.#at = Infinity;
    this.#callback();
  }
}
