import { propertyOf } from '../../core/checks.js';
import { isThenable } from '../../core/sequence.js';
import { survivesBadValues } from '../connection/pg-internals.js';
import { prepareAgain } from '../connection/prepare-again.js';
import type { Session } from '../connection/session.js';
import { sqlState } from '../connection/sqlstate.js';
import { OpenTransactionError } from '../errors.js';
import { invoke } from './invoke.js';

/**
 * One call of `pool.query`. pg.Pool's own `query` does the work, so that whatever patches it still
 * sees the call. This only turns its success into a failure if it left a transaction open.
 */
export class QueryCall {
  /** Set if the statement left a transaction open. It resolves once that has been rolled back. */
  rolledBack: Promise<void> | undefined;
  readonly #args: unknown[];

  /** `args` are in either the promise or the callback form. */
  constructor(args: unknown[]) {
    this.#args = args;
  }

  /**
   * Makes the connection fit to keep after the statement has failed, or returns `false` if it
   * cannot be kept. pg.Pool would open a new connection, and so would prepare a named statement
   * anew. We keep the connection, and have the statement prepared anew on it. `error` must not be a
   * timeout, after which the statement is still running.
   */
  recoverFrom(error: unknown, session: Session): boolean {
    if (!this.#endsCleanly(error, session)) return false;
    const name = propertyOf(this.#args[0], 'name');
    if (typeof name !== 'string' || name === '') return true;
    // After an error on our side, pg and the server may differ on whether it is prepared.
    if (sqlState(error) === undefined || !session.replies.areVisible) return false;
    prepareAgain(session.client, name);
    return true;
  }

  /** Whether the statement's reply ends by itself after `error`. */
  #endsCleanly(error: unknown, session: Session): boolean {
    const [statement] = this.#args;
    if (statement === undefined || statement === null) return false;
    // After an error, the server waits for a Sync. pg never sends one for a statement with the
    // `rows` option, and may not send one for a `COPY FROM`.
    if (propertyOf(statement, 'rows') || session.replies.isCopyingIn) return false;
    if (sqlState(error) !== undefined) return true;
    return !session.isBusy || survivesBadValues(session.client);
  }

  /** Calls `query`, which is pg.Pool's. */
  run(query: (args: unknown[]) => unknown): unknown {
    // A function in the first place is a mistake, which pg.Pool reports.
    const wrapped = this.#args.map((arg, place) =>
      place > 0 && typeof arg === 'function' ? this.#wrapCallback(arg) : arg,
    );
    const outcome = query(wrapped);
    return isThenable(outcome) ? outcome.then((result) => this.#check(result)) : outcome;
  }

  #check(result: unknown): unknown {
    if (this.rolledBack === undefined) return result;
    return this.rolledBack.then(() => {
      throw new OpenTransactionError();
    });
  }

  #wrapCallback(callback: CallableFunction): (...results: unknown[]) => void {
    return (...results) => {
      if (this.rolledBack === undefined) return void callback(...results);
      void this.rolledBack.then(() => invoke(() => callback(new OpenTransactionError())));
    };
  }
}
