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

/** A transaction whose `BEGIN` has been answered. */
export class TransactionBlock implements Block {
  readonly loan: Loan;
  readonly depth = 0;
  /** How many statements the holder has sent, those through its savepoints included. */
  statements = 0;
  /** Set at its end if none of it can be in the database, so that its work may safely run again. */
  isUndone = false;
  /** The error of the last statement that failed before the rollback. */
  lastError: unknown;
  readonly #earlyEnd: EarlyEnd;
  readonly #earlierStandbyWarning: unknown;

  constructor(loan: Loan) {
    this.loan = loan;
    this.#earlyEnd = new EarlyEnd(loan.session);
    this.#earlierStandbyWarning = loan.session.replies.standbyWarning;
  }

  /** Whether a statement of the holder's may have stored some of it already. */
  get mayBePartlyStored(): boolean {
    // Once the connection has gone back to the pool, its replies are those of other borrowers.
    return !this.isUndone && this.#earlyEnd.mayHaveHappened;
  }

  send(args: unknown[]): unknown {
    this.statements++;
    this.#earlyEnd.onStatement(args[0]);
    return this.loan.session.send(...args);
  }

  /** Sends a statement of ours, behind those of the holder. */
  sendOwn(text: string): Promise<unknown> {
    return this.loan.session.send(text);
  }

  async commit(): Promise<void> {
    const { loan } = this;
    const earlyEnd = this.#earlyEnd;
    try {
      if (mustWaitBeforeCommit(loan)) await finishStatements(loan);
    } catch (error) {
      await this.rollback();
      throw this.failureOfCommit(error);
    }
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
    const earlyEnd = this.#earlyEnd;
    this.lastError = loan.session.lastError;
    await loan.undo(async () => {
      await this.sendOwn('ROLLBACK');
      earlyEnd.onRolledBack();
    });
    // It is asked only now, since statements of the holder's may have been queued ahead of ours.
    this.isUndone = !earlyEnd.mayHaveHappened;
    loan.release();
  }

  failureOfCommit(error: unknown): unknown {
    const isTrue = this.isUndone || error instanceof CommitUnknownError;
    return isTrue ? error : endedEarly({ cause: error });
  }

  handOver(): pg.Client {
    return this.loan.takeOwnership();
  }
}

function notReplicated(warning: unknown): CommitUnknownError {
  const message =
    'The outcome of the commit is unknown: the server stored it, but stopped waiting for its ' +
    'synchronous standby, so a failover may lose it';
  return new CommitUnknownError(message, { cause: warning });
}
