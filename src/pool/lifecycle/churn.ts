import { now } from '../../core/clock.js';
import { Backoff } from './backoff.js';

/** A resource that dies within this time of its create counts as a failure. */
const YOUNG_MS = 1000;
/** This many such failures in a row are replaced at once, since a single death is no pattern. */
const FAILURES_WITHOUT_PAUSE = 2;

/**
 * Notices resources that keep dying just after their create, as on a server that accepts and then
 * hangs up. Refilling the minimum at once each time would be a hot loop.
 */
export class Churn {
  readonly #backoff = new Backoff();

  /** Gives the function to call if a resource that has just been made is found dead. */
  watch(): () => void {
    const backoff = this.#backoff;
    if (backoff.isOld) backoff.succeed();
    const { failures } = backoff;
    const youngUntil = now() + YOUNG_MS;
    return () => {
      if (now() < youngUntil) backoff.fail(failures);
    };
  }

  /** When the minimum may be refilled, or `undefined` if it may be now. */
  get pausedUntil(): number | undefined {
    if (this.#backoff.failures <= FAILURES_WITHOUT_PAUSE) return undefined;
    const due = this.#backoff.nextTry(this.#backoff.delayMs());
    return now() < due ? due : undefined;
  }
}
