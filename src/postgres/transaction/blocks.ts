// What a transaction and a savepoint each send when they end.

import type pg from 'pg';
import { propertyOf } from '../../core/checks.js';
import { IN_FAILED_TRANSACTION, sqlState } from '../connection/sqlstate.js';
import { LEFT_OPEN, unlessStalled } from '../connection/stall.js';
import { CommitUnknownError, TransactionRolledBackError } from '../errors.js';
import type { Loan } from '../loan.js';
import {
  finishStatements,
  hasUnfinished,
  isOutsideTransaction,
  rolledBack,
  sendCommit,
} from './commit.js';

/** A transaction or a savepoint at the server. */
export interface Block {
  readonly loan: Loan;
  /** 0 for the transaction, and one more for each savepoint. */
  readonly depth: number;
  /** Told of each statement that its holder sends. */
  onStatement(statement: unknown): void;
  commit(): Promise<void>;
  /** It never rejects. */
  rollback(): Promise<void>;
  /** Leaves it open, and gives the client through which it can go on. */
  handOver(): pg.Client;
}

/** May be true of other statements too, which only makes a lost connection's outcome unknown. */
const MAY_COMMIT = /(^|;|\*\/|\n)\s*commit\b|(^|;)\s*end\b/i;
/** Its reply is that of a `ROLLBACK TO`. */
const CHAINS = /(^|;)\s*(rollback|abort)(\s+work|\s+transaction)?\s+and\s+chain\b/i;

/** A transaction, from the reply to its `BEGIN` on. */
export class TransactionBlock implements Block {
  readonly loan: Loan;
  readonly depth = 0;
  readonly #commitsBefore: number;
  readonly #rollbacksBefore: number;
  #mayHaveSentCommit = false;
  #hasChained = false;
  /** Its commit, once that has been asked for. */
  committing: Promise<void> | undefined;
  /** Set at its end if none of it can be in the database, so that its work may safely run again. */
  isUndone = false;
  /** The error of its last statement to fail, as of its end. */
  lastError: unknown;

  constructor(loan: Loan) {
    this.loan = loan;
    this.#commitsBefore = loan.session.replies.commits;
    this.#rollbacksBefore = loan.session.replies.rollbacks;
  }

  /** Whether a statement of the holder's has ended the transaction, so that some may be stored. */
  get #wasInterrupted(): boolean {
    return this.#wasRolledBack || this.loan.session.replies.commits > this.#commitsBefore;
  }

  get #wasRolledBack(): boolean {
    return this.#hasChained || this.loan.session.replies.rollbacks > this.#rollbacksBefore;
  }

  onStatement(statement: unknown): void {
    const text: unknown = typeof statement === 'string' ? statement : propertyOf(statement, 'text');
    if (typeof text !== 'string') return;
    this.#mayHaveSentCommit ||= MAY_COMMIT.test(text);
    this.#hasChained ||= CHAINS.test(text);
  }

  commit(): Promise<void> {
    return (this.committing = this.#commit());
  }

  async rollback(): Promise<void> {
    const { loan } = this;
    const { commits } = loan.session.replies;
    const wasInterrupted = this.#wasInterrupted;
    this.lastError = loan.session.lastError;
    await loan.undo(() => loan.session.send('ROLLBACK'));
    const isUnseen = loan.isLost && this.#mayHaveSentCommit;
    this.isUndone = !wasInterrupted && !isUnseen && loan.session.replies.commits === commits;
    loan.release();
  }

  handOver(): pg.Client {
    return this.loan.takeOwnership();
  }

  async #commit(): Promise<void> {
    const { loan } = this;
    try {
      if (hasUnfinished(loan)) await finishStatements(loan);
    } catch (cause) {
      await this.rollback();
      throw this.isUndone ? cause : endedEarly({ cause });
    }
    const wasInterrupted = this.#wasInterrupted;
    // After the holder's own `COMMIT` and `BEGIN`, this commit still stores all the rest.
    const isWhole = !this.#wasRolledBack && !isOutsideTransaction(loan);
    try {
      await sendCommit(loan);
    } catch (cause) {
      // An error before the commit has started leaves a failed transaction open.
      await (loan.session.isClean ? loan.release() : this.rollback());
      this.isUndone = !wasInterrupted && !(cause instanceof CommitUnknownError);
      throw wasInterrupted ? endedEarly({ cause }) : cause;
    }
    loan.release();
    if (!isWhole) throw endedEarly();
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
  /** Set when a block around it has begun to roll back, after which it must send nothing. */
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
      if (hasUnfinished(this.loan)) await finishStatements(this.loan);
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
