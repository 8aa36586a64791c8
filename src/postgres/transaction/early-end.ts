import { textOf } from '../connection/pg-internals.js';
import type { Session } from '../connection/session.js';
import { commandsIn } from '../connection/sql-text.js';
import { CommitUnknownError } from '../errors.js';

export function endedEarly(options?: ErrorOptions): CommitUnknownError {
  const message =
    'The outcome of the transaction is unknown: a statement ended it before the commit';
  return new CommitUnknownError(message, options);
}

/**
 * Finds out whether a statement of the holder's own, such as `COMMIT` or `ROLLBACK`, has ended a
 * transaction. Some of the work may then be stored, whatever we send afterwards.
 *
 * The server's replies show that for certain. Where we cannot see them, or they were lost, we go by
 * the text of the statements, and count each one that could have ended it.
 */
export class EarlyEnd {
  readonly #session: Session;
  readonly #commitsBefore: number;
  #rollbacksExpected: number;
  #mayHaveSentCommit = false;
  #mayHaveSentRollback = false;
  #hasEveryReply = false;

  /** Make it when every statement from before the transaction has been answered. */
  constructor(session: Session) {
    this.#session = session;
    this.#commitsBefore = session.replies.commits;
    this.#rollbacksExpected = session.replies.rollbacks;
  }

  /** Called with the first argument of each `query` call that the holder makes. */
  onStatement(statement: unknown): void {
    const text = textOf(this.#session.client, statement);
    const commands = text === undefined ? ['commit'] : commandsIn(text);
    this.#mayHaveSentCommit ||= commands.includes('commit');
    this.#mayHaveSentRollback ||= commands.includes('rollback') || commands.includes('prepare');
  }

  /** Our own `ROLLBACK` has been answered, and so has every statement before it. */
  onRolledBack(): void {
    this.#rollbacksExpected++;
    this.#hasEveryReply = true;
  }

  /** Whether the holder may have ended it in any way. */
  get mayHaveHappened(): boolean {
    const { replies } = this.#session;
    if (replies.commits > this.#commitsBefore) return true;
    return this.#showsRollback || (this.#goesByText && this.#mayHaveSentEnd);
  }

  /** Whether the holder may have ended it in a way that dropped its writes. */
  get mayHaveDroppedWrites(): boolean {
    if (!this.#goesByText) return this.#showsRollback;
    // In a transaction that has failed, a `COMMIT` rolls back.
    const mayHaveFailed = this.#session.lastError !== undefined;
    return this.#mayHaveSentRollback || (this.#mayHaveSentCommit && mayHaveFailed);
  }

  get #showsRollback(): boolean {
    return this.#session.replies.rollbacks > this.#rollbacksExpected;
  }

  get #mayHaveSentEnd(): boolean {
    return this.#mayHaveSentCommit || this.#mayHaveSentRollback;
  }

  get #goesByText(): boolean {
    const { replies, isBusy, isLost } = this.#session;
    return !replies.areVisible || (!this.#hasEveryReply && (isBusy || isLost));
  }
}
