import type pg from 'pg';
import { onMessage } from './pg-internals.js';

/** What the server has answered on one connection, which pg's results and errors tell in part. */
export class Replies {
  /** Statements answered in full. */
  count = 0;
  /** `COMMIT` tags. The server sends one only once the transaction is stored. */
  commits = 0;
  /** Times that the session has left a transaction, or been outside one, without a commit. */
  rollbacks = 0;
  /** The active statement has failed. If the error was fatal, its reply never ends. */
  isFailing = false;
  /** The active statement is a `COPY FROM`, and the server is reading its data. */
  isCopyingIn = false;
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
      this.isFailing = this.isCopyingIn = false;
      if (status === 'I' && this.#lastTag !== 'COMMIT') this.rollbacks++;
    });
  }

  #onTag(tag: string): void {
    if (tag === 'COMMIT') this.commits++;
    // In `ROLLBACK; BEGIN` no status comes between the two.
    if (this.#lastTag === 'ROLLBACK' && /^(BEGIN|START)/.test(tag)) this.rollbacks++;
    this.#lastTag = tag;
  }
}
