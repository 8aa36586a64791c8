import type pg from 'pg';
import { CommitUnknownError } from '../errors.js';
import type { Loan } from '../loan.js';
import type { Block } from './block.js';
import {
  finishStatements,
  isOutsideTransaction,
  mustWaitBeforeCommit,
  sendCommit,
} from './commit.js';
import { EarlyEnd, endedEarly } from './early-end.js';
import type { LazyBegin } from './lazy-begin.js';

/** A transaction whose `BEGIN` has been answered, or is left to a {@link LazyBegin}. */
export class TransactionBlock implements Block {
  readonly loan: Loan;
  readonly depth = 0;
  /** How many statements the holder has sent, those through its savepoints included. */
  statements = 0;
  /** Set at its end if none of it can be in the database, so that its work may safely run again. */
  isUndone = false;
  /** The error of the last statement that failed before the rollback. */
  lastError: unknown;
  readonly #lazyBegin: LazyBegin | undefined;
  readonly #earlyEnd: EarlyEnd;
  readonly #earlierStandbyWarning: unknown;

  constructor(loan: Loan, lazyBegin?: LazyBegin) {
    this.loan = loan;
    this.#lazyBegin = lazyBegin;
    this.#earlyEnd = new EarlyEnd(loan.session);
    this.#earlierStandbyWarning = loan.session.replies.standbyWarning;
  }

  /** Whether a statement of the holder's may have stored some of it already. */
  get mayBePartlyStored(): boolean {
    // Once the connection has gone back to the pool, its replies are those of other borrowers.
    if (this.isUndone) return false;
    return this.#lazyBegin?.failure === undefined && this.#earlyEnd.mayHaveHappened;
  }

  send(args: unknown[]): unknown {
    this.statements++;
    this.#earlyEnd.onStatement(args[0]);
    return this.#sendInTransaction(args);
  }

  /** Sends a statement of ours, behind those of the holder. */
  sendOwn(text: string): Promise<unknown> {
    // For a text and no callback, `query` gives a promise.
    return this.#sendInTransaction([text]) as Promise<unknown>;
  }

  #sendInTransaction(args: unknown[]): unknown {
    return this.#lazyBegin ? this.#lazyBegin.send(args) : this.loan.session.send(...args);
  }

  async commit(): Promise<void> {
    const { loan } = this;
    try {
      const pending = this.#lazyBegin?.pending;
      if (pending || mustWaitBeforeCommit(loan)) await finishStatements(loan, pending);
      const failure = this.#lazyBegin?.failure;
      if (failure) throw failure;
    } catch (error) {
      await this.rollback();
      throw this.failureOfCommit(error);
    }
    return this.#lazyBegin?.isUnsent ? loan.release() : this.#sendCommit();
  }

  async #sendCommit(): Promise<void> {
    const { loan } = this;
    const earlyEnd = this.#earlyEnd;
    const wasEndedEarly = earlyEnd.mayHaveHappened;
    // If the holder has sent its own `COMMIT` and then `BEGIN`, every write is still stored in the
    // end. After its own `ROLLBACK`, or with no new `BEGIN`, our commit does not cover them all.
    const storesEveryWrite = !earlyEnd.mayHaveDroppedWrites && !isOutsideTransaction(loan);
    try {
      await sendCommit(loan);
    } catch (cause) {
      // If the error came before the server began to commit, a failed transaction is still open.
      await (loan.session.isClean ? loan.release() : this.rollback());
      this.isUndone = !wasEndedEarly && !(cause instanceof CommitUnknownError);
      throw wasEndedEarly ? endedEarly({ cause }) : cause;
    }
    const { standbyWarning } = loan.session.replies;
    loan.release();
    if (standbyWarning !== this.#earlierStandbyWarning) throw notReplicated(standbyWarning);
    if (!storesEveryWrite) throw endedEarly();
  }

  async rollback(): Promise<void> {
    const { loan } = this;
    this.lastError = loan.session.lastError;
    if (!this.#lazyBegin?.isUnsent) await loan.undo(() => this.#sendRollback());
    // It is asked only now, since statements of the holder's may have been queued ahead of ours.
    this.isUndone = !this.mayBePartlyStored;
    loan.release();
  }

  async #sendRollback(): Promise<void> {
    if (this.#lazyBegin?.pending) await this.#lazyBegin.pending;
    await this.loan.session.send('ROLLBACK');
    this.#earlyEnd.onRolledBack();
  }

  failureOfCommit(error: unknown): unknown {
    const isTrue = this.isUndone || error instanceof CommitUnknownError;
    return isTrue ? error : endedEarly({ cause: error });
  }

  handOver(): pg.Client {
    const client = this.loan.takeOwnership();
    this.#lazyBegin?.handOver();
    return client;
  }
}

function notReplicated(warning: unknown): CommitUnknownError {
  const message =
    'The outcome of the commit is unknown: the server stored it, but stopped waiting for its ' +
    'synchronous standby, so a failover may lose it';
  return new CommitUnknownError(message, { cause: warning });
}
