import { checkNumber, DURATION } from '../../core/checks.js';
import { now } from '../../core/clock.js';
import { markHandled } from '../../core/sequence.js';
import type { Services } from '../services.js';
import { Backoff } from './backoff.js';

/**
 * The longest delay while nobody waits. Frequent logins with a wrong password can lock an account.
 */
const LONGEST_UNAWAITED_MS = 30_000;
/** The longest delay for a caller who arrives after the pool has rejected its waiters. */
const URGENT_MS = 250;
/** How long a pool that has worked keeps its waiters, unless it was given `createAttempts`. */
const PATIENCE_MS = 5000;
const RESUMES_WITHOUT_DELAY = 3;
/** Without a timer between them, creates that fail at once would never let the event loop run. */
const SHORTEST_ASKED_MS = 1;

/** Who wants a resource. `'urgent'` is a waiter who will be rejected if the next create fails. */
export type Demand = 'nobody' | 'waiter' | 'urgent';

/** Remembers how creates have failed, and decides when to try again and when to give up. */
export class Retries<T> {
  /** The latest failure. It is unset while {@link failures} is 0. */
  last: { readonly cause: unknown } | undefined;
  /** Set if `retryCreate` has called the error permanent. No create starts until a caller comes. */
  isHalted = false;
  /** Set once {@link hasMadeEveryAttempt} holds and any patience with an outage has run out. */
  isOutOfAttempts = false;
  /** Whether the latest create failed. Unlike {@link failures}, it is not forgotten in time. */
  hasLastFailed = false;
  readonly #backoff = new Backoff();
  /** The delay that `retryCreate` gave for the latest failure, if it gave one. */
  #askedMs: number | undefined;
  #hasWorked = false;
  #firstFailedAt = 0;
  readonly #services: Services<T>;

  constructor(services: Services<T>) {
    this.#services = services;
  }

  /** Failures in a row. Creates that overlap count once. */
  get failures(): number {
    return this.#backoff.failures;
  }

  /** Whether `createAttempts` creates in a row have failed. */
  get hasMadeEveryAttempt(): boolean {
    return this.failures >= this.#services.settings.createAttempts;
  }

  onSuccess(): void {
    this.#hasWorked = true;
    this.hasLastFailed = false;
    this.#forget();
  }

  /** `failuresAtStart` is what {@link failures} was when the failed create began. */
  onFailure(failuresAtStart: number, cause: unknown): void {
    const { outlastsRestarts } = this.#services.settings;
    if (this.failures === 0) this.#firstFailedAt = now();
    this.#backoff.fail(failuresAtStart);
    this.last = { cause };
    this.hasLastFailed = true;
    const isPatient =
      outlastsRestarts && this.#hasWorked && now() - this.#firstFailedAt < PATIENCE_MS;
    this.isOutOfAttempts = this.hasMadeEveryAttempt && !isPatient;

    const askedMs = this.#askUser(cause);
    this.#askedMs = askedMs === Infinity ? undefined : askedMs;
    if (askedMs === Infinity) this.isHalted = true;
    else if (askedMs !== undefined) this.#backoff.rememberFrom(now() + askedMs);
  }

  /**
   * A caller has come to a pool that was halted. One create starts at once if the pool has no
   * resource that could serve the caller, and has failed only a few times. Otherwise the backoff
   * applies, so that a stream of callers does not become a stream of logins.
   */
  resume(hasLiveResource: boolean): void {
    this.isHalted = false;
    this.#backoff.rememberFrom(now());
    if (!hasLiveResource && this.failures <= RESUMES_WITHOUT_DELAY) this.#backoff.skipDelay();
  }

  /** After a failure, creates start one at a time, each a delay after the one before. */
  onCreateRequested(): void {
    if (this.failures > 0) this.#backoff.restart();
  }

  /** Call it only while the pool is not halted, since forgetting would end the halt. */
  forgetIfOld(): void {
    if (this.#backoff.isOld) this.#forget();
  }

  /** When the next create may start. Ask only after a failure. */
  nextTry(demand: Demand): number {
    if (this.isHalted) return Infinity;
    return this.#backoff.nextTry(this.#askedMs ?? this.#usualDelayMs(demand));
  }

  #usualDelayMs(demand: Demand): number {
    if (demand === 'nobody') return this.#backoff.delayMs(LONGEST_UNAWAITED_MS);
    const delayMs = this.#backoff.delayMs();
    if (demand === 'waiter') return delayMs;
    return this.#services.policy.retriesAtOnce ? 0 : Math.min(delayMs, URGENT_MS);
  }

  #forget(): void {
    this.#backoff.succeed();
    this.last = undefined;
    this.isHalted = false;
    this.isOutOfAttempts = false;
  }

  /**
   * The delay that `retryCreate` asks for: `Infinity` for never, and `undefined` for the usual one.
   */
  #askUser(cause: unknown): number | undefined {
    const { events, inPoolContext, settings } = this.#services;
    const { retryCreate } = settings;
    if (retryCreate === undefined) return undefined;
    try {
      const answer: unknown = inPoolContext(() => retryCreate(cause, this.failures));
      if (answer === false) return Infinity;
      if (answer === true || answer === undefined) return undefined;
      // A promise is refused below. It must not end as an unhandled rejection as well.
      markHandled(answer);
      checkNumber('the result of retryCreate', answer, DURATION);
      return Math.max(Number(answer), SHORTEST_ASKED_MS);
    } catch (error) {
      events.emitError(error, {});
      return undefined;
    }
  }
}
