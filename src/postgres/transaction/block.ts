import type pg from 'pg';
import type { Loan } from '../loan.js';

/** A transaction or a savepoint at the server. The `Transaction` guard decides when it ends. */
export interface Block {
  readonly loan: Loan;
  /** 0 for the transaction, and one more for each savepoint. */
  readonly depth: number;
  /**
   * Sends a statement of the holder's. It takes the arguments of pg's `query`, and gives its
   * result.
   */
  send(args: unknown[]): unknown;
  commit(): Promise<void>;
  /** Rolls back, and never rejects. */
  rollback(): Promise<void>;
  /** What a commit that has failed with `error`, and has been rolled back, must reject with. */
  failureOfCommit(error: unknown): unknown;
  /** Leaves the block open at the server, and returns the client on which the user can carry on. */
  handOver(): pg.Client;
}
