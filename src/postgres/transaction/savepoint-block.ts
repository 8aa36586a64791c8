import type pg from 'pg';
import { IN_FAILED_TRANSACTION, sqlState } from '../connection/sqlstate.js';
import { LEFT_OPEN, unlessStalled } from '../connection/stall.js';
import { TransactionRolledBackError } from '../errors.js';
import type { Loan } from '../loan.js';
import type { Block } from './block.js';
import { finishStatements, mustWaitBeforeCommit, rolledBack } from './commit.js';
import { endedEarly } from './early-end.js';
import type { TransactionBlock } from './transaction-block.js';

/**
 * A savepoint. Its rollback joins pg's queue at once, so that it cannot undo what is sent later.
 */
export class SavepointBlock implements Block {
  readonly loan: Loan;
  readonly depth: number;
  /** Set when a block around this one has begun to roll back. This one must then send nothing. */
  isAbandoned = false;
  readonly #transaction: TransactionBlock;
  readonly #parent: Block;
  readonly #parentClient: pg.Client;
  readonly #name: string;
  readonly #statementsBefore: number;
  /** How many statements the holder has sent through this savepoint, or one inside it. */
  #statements = 0;

  constructor(parent: TransactionBlock | SavepointBlock, parentClient: pg.Client) {
    this.loan = parent.loan;
    this.depth = parent.depth + 1;
    this.#transaction = parent instanceof SavepointBlock ? parent.#transaction : parent;
    this.#parent = parent;
    this.#parentClient = parentClient;
    this.#name = `foundation_utils_${this.depth}`;
    this.#statementsBefore = this.#transaction.statements;
  }

  /**
   * Whether, since it opened, the holder has sent statements both through this savepoint and
   * through a block outside it. A rollback would undo both kinds.
   */
  get hasMixedStatements(): boolean {
    const covered = this.#transaction.statements - this.#statementsBefore;
    return this.#statements > 0 && covered > this.#statements;
  }

  send(args: unknown[]): unknown {
    this.#statements++;
    return this.#parent.send(args);
  }

  begin(): Promise<unknown> {
    return this.#sendOwn(`SAVEPOINT ${this.#name}`);
  }

  async commit(): Promise<void> {
    try {
      if (mustWaitBeforeCommit(this.loan)) await finishStatements(this.loan);
      if (this.isAbandoned) throw rolledBack('the savepoint had not been released');
      await this.#sendOwn(`RELEASE SAVEPOINT ${this.#name}`);
    } catch (error) {
      const cause = this.loan.session.lastError;
      await this.rollback();
      if (sqlState(error) !== IN_FAILED_TRANSACTION) throw this.failureOfCommit(error);
      const message = 'The savepoint was rolled back: a statement in it had failed';
      throw this.failureOfCommit(new TransactionRolledBackError(message, { cause }));
    }
  }

  async rollback(): Promise<void> {
    if (this.isAbandoned) return;
    const text = `ROLLBACK TO SAVEPOINT ${this.#name}; RELEASE SAVEPOINT ${this.#name}`;
    await this.loan.undo(() => this.#transaction.sendOwn(text), { waitsForStatements: true });
  }

  /**
   * If the holder has ended the transaction itself, the savepoint no longer exists. The rollback to
   * it then fails and closes the connection, and some of the work may be stored.
   */
  failureOfCommit(error: unknown): unknown {
    const mayBeStored = this.loan.isLost && this.#transaction.mayBePartlyStored;
    return mayBeStored ? endedEarly({ cause: error }) : error;
  }

  handOver(): pg.Client {
    return this.#parentClient;
  }

  async #sendOwn(text: string): Promise<unknown> {
    const { loan } = this;
    const { session } = loan;
    if (loan.isLost) throw rolledBack('its connection was lost', session.lastError);
    if (!session.isBusy) return this.#transaction.sendOwn(text);
    return unlessStalled(session, this.#transaction.sendOwn(text), () => {
      loan.discard();
      return rolledBack(LEFT_OPEN);
    });
  }
}
