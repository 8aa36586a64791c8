import type pg from 'pg';
import { onMessage } from './pg-internals.js';

/** Follows the server's messages on one connection. They tell more than pg's results and errors do. */
export class Replies {
  /** Statements answered in full. */
  count = 0;
  /** How many `COMMIT` tags have come. The server sends one only once the transaction is stored. */
  commits = 0;
  /**
   * Rises with each reply that finds the session outside a transaction and is not that of a `COMMIT`.
   * If it rises while a transaction should be open, something has rolled that transaction back.
   */
  rollbacks = 0;
  /** The active statement has failed. If the error was fatal, its reply never ends. */
  isFailing = false;
  /** The active statement is a `COPY FROM`, and the server is reading its data. */
  isCopyingIn = false;
  /** Whether a transaction was open when the statement that was answered last began. */
  wasInTransaction = false;
  #lastStatus = 'I';
  #lastTag = '';

  constructor(client: pg.Client, onError: (error: unknown) => void) {
    onMessage(client, 'commandComplete', ({ text }: { text: string }) => this.#onTag(text));
    onMessage(client, 'copyInResponse', () => (this.isCopyingIn = true));
    onMessage(client, 'errorMessage', (error) => {
      this.isFailing = true;
      onError(error);
    });
    onMessage(client, 'readyForQuery', ({ status }: { status: string }) => {
      this.count++;
      this.wasInTransaction = this.#lastStatus !== 'I';
      this.#lastStatus = status;
      this.isFailing = false;
      this.isCopyingIn = false;
      if (status === 'I' && this.#lastTag !== 'COMMIT') this.rollbacks++;
    });
  }

  #onTag(tag: string): void {
    if (tag === 'COMMIT') this.commits++;
    // The text `ROLLBACK; BEGIN` has one reply, whose status hides the rollback. Only its tags show it.
    if (this.#lastTag === 'ROLLBACK' && /^(BEGIN|START)/.test(tag)) this.rollbacks++;
    this.#lastTag = tag;
  }
}
