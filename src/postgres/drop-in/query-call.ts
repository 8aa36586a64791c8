import { isThenable } from '../../core/sequence.js';
import { OpenTransactionError } from '../errors.js';
import { invoke } from './invoke.js';

/**
 * One call of `pool.query`. pg.Pool's own `query` does the work, so that whatever patches it still
 * sees the call. This only turns its success into a failure if it left a transaction open.
 */
export class QueryCall {
  /** Set if the statement left a transaction open. It resolves once that has been rolled back. */
  rolledBack: Promise<void> | undefined;

  /** Calls `query`, which is pg.Pool's, with `args` in either the promise or the callback form. */
  run(query: (args: unknown[]) => unknown, args: unknown[]): unknown {
    // A function in the first place is a mistake, which pg.Pool reports.
    const wrapped = args.map((arg, place) =>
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
