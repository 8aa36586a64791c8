import type pg from 'pg';
import { propertyOf } from '../../core/checks.js';
import { now } from '../../core/clock.js';
import { markHandled } from '../../core/sequence.js';
import { waitFor } from '../../core/wait.js';
import { callerContext } from '../connection/caller-context.js';
import {
  closeOnlyAfter,
  interceptMethod,
  QUERY_TIMEOUT_MESSAGE,
  queryTimeoutMs,
} from '../connection/pg-internals.js';
import { callbackOf, refuse, submittableOf } from '../connection/refuse.js';
import type { Session } from '../connection/session.js';
import { canShareTrip, shareTrip } from '../connection/shared-trip.js';
import { rolledBack } from './commit.js';

/**
 * A `BEGIN` that is sent with the transaction's first statement: in the same round trip where that
 * is safe, and otherwise just before it. Until the `BEGIN` has succeeded, other statements are held
 * back here. In pg's own queue they would run whether it had or not, and each would commit by
 * itself.
 */
export class LazyBegin {
  readonly #session: Session;
  readonly #text: string;
  #stage: 'unsent' | 'unanswered' | 'begun' | 'failed' = 'unsent';
  #error: unknown;
  #pending: Promise<void> | undefined;
  /** Each sends a statement that has waited for the `BEGIN`, or refuses it. */
  readonly #held: (() => void)[] = [];

  constructor(session: Session, text: string) {
    this.#session = session;
    this.#text = text;
  }

  get isUnsent(): boolean {
    return this.#stage === 'unsent';
  }

  /**
   * While the `BEGIN` is unanswered: resolves when every held statement has been sent or refused.
   */
  get pending(): Promise<void> | undefined {
    return this.#pending;
  }

  /** If the `BEGIN` has failed: a new error that says so. None of the work can then be stored. */
  get failure(): Error | undefined {
    return this.#stage === 'failed' ? rolledBack('its BEGIN failed', this.#error) : undefined;
  }

  /** Takes the arguments of pg's `query`, and gives its result. */
  send(args: unknown[]): unknown {
    const session = this.#session;
    if (this.#stage === 'begun' || isMissing(args[0])) return session.send(...args);
    if (this.#stage === 'failed') return refuse(session.client, args, this.failure);
    if (this.#stage === 'unanswered') return this.#hold(args, () => this.failure);

    const awaitAnswer = (answered: Promise<unknown>): void => this.#awaitAnswer(answered, args[0]);
    if (session.isClean && !session.isQueryWrapped && canShareTrip(session.client, args)) {
      return shareTrip(session.client, this.#text, awaitAnswer, () => session.send(...args));
    }
    awaitAnswer(session.send(this.#text));
    return this.#hold(args, () => this.#error);
  }

  /**
   * The user takes the bare client. Its statements are held back as well, and if the `BEGIN` fails,
   * closing the connection keeps later ones from running outside a transaction.
   */
  handOver(): void {
    const session = this.#session;
    if (this.#stage === 'begun') return;
    if (this.#stage === 'unsent') this.#awaitAnswer(session.send(this.#text));
    interceptMethod(session.client, 'query', (query, args) =>
      this.#stage === 'begun' || isMissing(args[0])
        ? query.apply(session.client, args)
        : this.send(args),
    );
    void Promise.resolve(this.#pending).then(() => this.failure && session.close());
  }

  /**
   * Waits for the answer to the `BEGIN`, under the first statement's `query_timeout`. pg starts no
   * timer for that statement while we hold it back.
   */
  #awaitAnswer(answered: Promise<unknown>, statement?: unknown): void {
    const session = this.#session;
    const timeoutMs =
      Number(propertyOf(statement, 'query_timeout')) || queryTimeoutMs(session.client);
    const timeout = (): Error => new Error(QUERY_TIMEOUT_MESSAGE);
    const lost = new AbortController();
    const stopWatching = session.watch(() => {
      if (session.isLost) lost.abort(session.lastError ?? rolledBack('its connection was lost'));
    });
    const finish = (stage: 'begun' | 'failed', error?: unknown): void => {
      stopWatching();
      this.#stage = stage;
      this.#error = error;
      this.#pending = undefined;
      for (const sendOrRefuse of this.#held.splice(0)) sendOrRefuse();
    };
    this.#stage = 'unanswered';
    this.#pending = waitFor(answered, lost.signal, now() + timeoutMs, timeout).then(
      () => finish('begun'),
      (error: unknown) => finish('failed', error),
    );
  }

  /** Holds a statement back, and returns what pg's `query` would have. */
  #hold(given: unknown[], refusal: () => unknown): unknown {
    const args = withCopiedConfig(given);
    const session = this.#session;
    const inCallerContext = callerContext();
    const sendOrRefuse = (): unknown => {
      if (this.#stage === 'failed') return refuse(session.client, args, refusal());
      try {
        return session.send(...args);
      } catch (error) {
        return refuse(session.client, args, error);
      }
    };
    const outcome = new Promise((resolve) => {
      this.#held.push(() => resolve(inCallerContext(sendOrRefuse)));
    });
    const submittable = submittableOf(args);
    if (submittable !== undefined) {
      session.trackReads(submittable);
      closeOnlyAfter(submittable, outcome);
    }
    if (submittable !== undefined || callbackOf(args) !== undefined) {
      void markHandled(outcome);
      return submittable;
    }
    const result: Promise<unknown> = outcome.catch((error: unknown) => {
      // As for any other statement, a failure that the pool has caused is no unhandled rejection.
      if (this.#stage === 'failed' || session.isClosing) void markHandled(result);
      throw error;
    });
    return result;
  }
}

/** pg throws at once for a missing statement, and sends nothing. */
function isMissing(statement: unknown): boolean {
  return statement === undefined || statement === null;
}

/**
 * pg reads a config during the call, so its caller may change it afterwards for the next statement.
 */
function withCopiedConfig(args: unknown[]): unknown[] {
  const [config, ...rest] = args;
  if (typeof config !== 'object' || submittableOf(args) !== undefined) return args;
  // SQL builders give these through getters on a prototype, which a spread would miss.
  const { text, values, name }: Partial<pg.QueryConfig> = config ?? {};
  return [{ ...config, text, values, name }, ...rest];
}
