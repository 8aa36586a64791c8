import { now } from '../../core/clock.js';
import { Backoff } from './backoff.js';

/** A resource that dies younger than this was hardly a success. */
const YOUNG_MS = 1000;
/** One death says little, and its replacement should be prompt. */
const FREE_ROUNDS = 2;

/**
 * Notices resources that keep dying just after their create, as on a server that accepts and then
 * hangs up. Refilling the minimum at once each time would be a hot loop.
 */
export class Churn {
  readonly #backoff = new Backoff();

  /** Gives the function to call if a resource that has just been made is found dead. */
  watch(): () => void {
    const backoff = this.#backoff;
    backoff.forgetIfOld();
    const { failures } = backoff;
    const old = now() + YOUNG_MS;
    return () => (now() < old ? backoff.fail(failures, undefined) : undefined);
  }

  /** When the minimum may be refilled, or `undefined` if it may be now. */
  get pausedUntil(): number | undefined {
    if (this.#backoff.failures <= FREE_ROUNDS) return undefined;
    const due = this.#backoff.nextTry(false);
    return now() < due ? due : undefined;
  }
}
