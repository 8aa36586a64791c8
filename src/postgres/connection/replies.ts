import type pg from 'pg';
import { activeText, onMessage, protocolOf } from './pg-internals.js';
import { commandsIn } from './sql-text.js';

/**
 * The server's function that waits for a synchronous standby. Unlike a message, it is not
 * translated.
 */
const WAITS_FOR_STANDBY = 'SyncRepWaitForLSN';

/**
 * Follows the server's messages on one connection. They tell more than pg's results and errors do.
 */
export class Replies {
  /** `false` for pg-native or a fake client. Nothing below then ever changes. */
  readonly areVisible: boolean;
  /** Statements answered in full. */
  count = 0;
  /**
   * How many `COMMIT` tags have come. The server sends one only once it has stored the transaction.
   */
  commits = 0;
  /**
   * Counts two kinds of reply: one that shows a transaction to have ended without a commit, and one
   * that leaves no transaction open although its last tag is not `COMMIT`. It must not rise while a
   * transaction should be open.
   */
  rollbacks = 0;
  /**
   * The latest warning that the server has stopped waiting for a synchronous standby. The commit
   * that it was waiting for still gets its tag, but may exist on this server alone.
   */
  standbyWarning: unknown;
  /** The active statement has failed. If the error was fatal, its reply never ends. */
  isFailing = false;
  /** The active statement is a `COPY FROM`, and the server is reading its data. */
  isCopyingIn = false;
  /** Whether the last statement to be answered began inside a transaction. */
  wasInTransaction = false;

  readonly #client: pg.Client;
  #lastStatus = 'I';
  /** The tags of the reply that is under way. A statement has one for each of its commands. */
  #tags = 0;
  #lastTag = '';
  #hasRolledBack = false;

  constructor(client: pg.Client, onError: (error: unknown) => void) {
    this.#client = client;
    this.areVisible = protocolOf(client) !== undefined;
    onMessage(client, 'commandComplete', ({ text }: { text: string }) => this.#onTag(text));
    onMessage(client, 'copyInResponse', () => (this.isCopyingIn = true));
    onMessage(client, 'notice', (notice: { routine?: string }) => {
      if (notice.routine === WAITS_FOR_STANDBY) this.standbyWarning = notice;
    });
    onMessage(client, 'errorMessage', (error) => {
      this.isFailing = true;
      onError(error);
    });
    onMessage(client, 'readyForQuery', ({ status }: { status: string }) => this.#onReady(status));
  }

  #onTag(tag: string): void {
    if (tag === 'COMMIT') this.commits++;
    // After `ROLLBACK AND CHAIN` or `ROLLBACK; BEGIN` a transaction is open again, so only a tag
    // shows it.
    if (tag === 'PREPARE TRANSACTION' || (tag === 'ROLLBACK' && !this.#isRollbackToSavepoint())) {
      this.#hasRolledBack = true;
    }
    this.#tags++;
    this.#lastTag = tag;
  }

  /**
   * `ROLLBACK TO` has the same tag as `ROLLBACK`. So we read the statement's text, and assume a
   * full rollback unless it shows a `ROLLBACK TO`.
   */
  #isRollbackToSavepoint(): boolean {
    return commandsIn(activeText(this.#client) ?? '')[this.#tags] === 'rollback to savepoint';
  }

  #onReady(status: string): void {
    if (this.#hasRolledBack || (status === 'I' && this.#lastTag !== 'COMMIT')) this.rollbacks++;
    this.count++;
    this.wasInTransaction = this.#lastStatus !== 'I';
    this.#lastStatus = status;
    this.isFailing = false;
    this.isCopyingIn = false;
    this.#tags = 0;
    this.#lastTag = '';
    this.#hasRolledBack = false;
  }
}
