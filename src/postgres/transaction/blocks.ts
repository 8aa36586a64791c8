// What a transaction and a savepoint each send when they end.

import type pg from 'pg';
import { propertyOf } from '../../core/checks.js';
import { IN_FAILED_TRANSACTION, sqlState } from '../connection/sqlstate.js';
import { LEFT_OPEN, unlessStalled } from '../connection/stall.js';
import { CommitUnknownError, TransactionRolledBackError } from '../errors.js';
import type { Loan } from '../loan.js';
import {
  finishStatements,
  mustWaitBeforeCommit,
  isOutsideTransaction,
  rolledBack,
  sendCommit,
} from './commit.js';

/** A transaction or a savepoint at the server. */
export interface Block {
  readonly loan: Loan;
  /** 0 for the transaction, and one more for each savepoint. */
  readonly depth: number;
  /** Called with the first argument of each `query` call that the holder makes. */
  onStatement(statement: unknown): void;
  commit(): Promise<void>;
  /** Rolls back, and never rejects. */
  rollback(): Promise<void>;
  /** Leaves the block open at the server, and returns the client on which the user can carry on. */
  handOver(): pg.Client;
}

/**
 * Matches text that may contain a COMMIT. A false match is safe: if the connection is then lost, the
 * work is not retried, because it might have been stored.
 */
const MAY_COMMIT = /(^|;|\*\/|\n)\s*commit\b|(^|;)\s*end\b/i;
/**
 * Matches ROLLBACK AND CHAIN. We must read the text, because the server's reply to it looks the same
 * as its reply to ROLLBACK TO SAVEPOINT.
 */
const ROLLBACK_AND_CHAIN = /(^|;)\s*(rollback|abort)(\s+work|\s+transaction)?\s+and\s+chain\b/i;

/** A transaction whose `BEGIN` has been answered. */
export class TransactionBlock implements Block {
  readonly loan: Loan;
  readonly depth = 0;
  readonly #commitsBefore: number;
  readonly #rollbacksBefore: number;
  #mayHaveSentCommit = false;
  #hasChained = false;
  /** The outcome of {@link commit}, once that has been called. */
  committing: Promise<void> | undefined;
  /** Set at its end if none of it can be in the database, so that its work may safely run again. */
  isUndone = false;
  /** The error of the last statement that failed before the rollback. */
  lastError: unknown;

  constructor(loan: Loan) {
    this.loan = loan;
    this.#commitsBefore = loan.session.replies.commits;
    this.#rollbacksBefore = loan.session.replies.rollbacks;
  }

  /** Whether a statement of the holder's has ended the transaction, so that some may be stored. */
  get #wasEndedByHolder(): boolean {
    return this.#wasRolledBack || this.loan.session.replies.commits > this.#commitsBefore;
  }

  get #wasRolledBack(): boolean {
    return this.#hasChained || this.loan.session.replies.rollbacks > this.#rollbacksBefore;
  }

  onStatement(statement: unknown): void {
    const text: unknown = typeof statement === 'string' ? statement : propertyOf(statement, 'text');
    if (typeof text !== 'string') return;
    this.#mayHaveSentCommit ||= MAY_COMMIT.test(text);
    this.#hasChained ||= ROLLBACK_AND_CHAIN.test(text);
  }

  commit(): Promise<void> {
    return (this.committing = this.#commit());
  }

  async rollback(): Promise<void> {
    const { loan } = this;
    const { commits } = loan.session.replies;
    const wasEndedByHolder = this.#wasEndedByHolder;
    this.lastError = loan.session.lastError;
    await loan.undo(() => loan.session.send('ROLLBACK'));
    // A `COMMIT` of the holder's may have been answered while we waited, or its reply may be lost.
    const mayHaveCommitted =
      loan.session.replies.commits > commits || (loan.isLost && this.#mayHaveSentCommit);
    this.isUndone = !wasEndedByHolder && !mayHaveCommitted;
    loan.release();
  }

  handOver(): pg.Client {
    return this.loan.takeOwnership();
  }

  async #commit(): Promise<void> {
    const { loan } = this;
    try {
      if (mustWaitBeforeCommit(loan)) await finishStatements(loan);
    } catch (cause) {
      await this.rollback();
      throw this.isUndone ? cause : endedEarly({ cause });
    }
    const wasEndedByHolder = this.#wasEndedByHolder;
    // If the holder has sent its own `COMMIT` and then `BEGIN`, every write is still stored in the
    // end. After its own `ROLLBACK`, or with no new `BEGIN`, our commit does not cover them all.
    const storesEveryWrite = !this.#wasRolledBack && !isOutsideTransaction(loan);
    try {
      await sendCommit(loan);
    } catch (cause) {
      // If the error came before the server began to commit, a failed transaction is still open.
      await (loan.session.isClean ? loan.release() : this.rollback());
      this.isUndone = !wasEndedByHolder && !(cause instanceof CommitUnknownError);
      throw wasEndedByHolder ? endedEarly({ cause }) : cause;
    }
    loan.release();
    if (!storesEveryWrite) throw endedEarly();
  }
}

function endedEarly(options?: ErrorOptions): CommitUnknownError {
  const message =
    'The outcome of the transaction is unknown: a statement ended it before the commit';
  return new CommitUnknownError(message, options);
}

/** A savepoint. Its rollback joins pg's queue at once, so that it cannot undo what is sent later. */
export class SavepointBlock implements Block {
  readonly loan: Loan;
  readonly depth: number;
  /** Set when a block around this one has begun to roll back. This one must then send nothing. */
  isAbandoned = false;
  readonly #parent: Block;
  readonly #parentClient: pg.Client;
  readonly #name: string;

  constructor(parent: Block, parentClient: pg.Client) {
    this.loan = parent.loan;
    this.depth = parent.depth + 1;
    this.#parent = parent;
    this.#parentClient = parentClient;
    this.#name = `foundation_utils_${this.depth}`;
  }

  onStatement(statement: unknown): void {
    this.#parent.onStatement(statement);
  }

  begin(): Promise<unknown> {
    return this.#send(`SAVEPOINT ${this.#name}`);
  }

  async commit(): Promise<void> {
    try {
      if (mustWaitBeforeCommit(this.loan)) await finishStatements(this.loan);
      if (this.isAbandoned) throw rolledBack('the savepoint had not been released');
      await this.#send(`RELEASE SAVEPOINT ${this.#name}`);
    } catch (error) {
      const cause = this.loan.session.lastError;
      await this.rollback();
      if (sqlState(error) !== IN_FAILED_TRANSACTION) throw error;
      const message = 'The savepoint was rolled back: a statement in it had failed';
      throw new TransactionRolledBackError(message, { cause });
    }
  }

  async rollback(): Promise<void> {
    if (this.isAbandoned) return;
    const text = `ROLLBACK TO SAVEPOINT ${this.#name}; RELEASE SAVEPOINT ${this.#name}`;
    await this.loan.undo(() => this.loan.session.send(text), { waitsForStatements: true });
  }

  handOver(): pg.Client {
    return this.#parentClient;
  }

  async #send(text: string): Promise<unknown> {
    const { loan } = this;
    const { session } = loan;
    if (loan.isLost) throw rolledBack('its connection was lost', session.lastError);
    if (!session.isBusy) return session.send(text);
    return unlessStalled(session, session.send(text), () => {
      loan.discard();
      return rolledBack(LEFT_OPEN);
    });
  }
}
