import pg from 'pg';
import type { Lease } from '../pool/index.js';
import { isBusy, isLost } from './client-state.js';
import { CommitUnknownError, TransactionRolledBackError } from './errors.js';

/** SQLSTATEs that can follow a commit's success: a lost link, a shutdown or a server fault. */
const INCONCLUSIVE = /^(08|57P|58|XX|40003)/;

/** Commits and ends the lease. It resolves only if the server has said that it committed. */
export async function commit(lease: Lease<pg.Client>): Promise<void> {
  const client = lease.resource;
  if (isLost(client)) {
    lease.discard();
    throw new TransactionRolledBackError(
      'The transaction was rolled back: its connection was lost before the commit',
    );
  }
  const statusAtCommit = watchStatus(client);
  let status: string | null | undefined;
  let result: pg.QueryResult;
  try {
    result = await client.query('COMMIT');
  } catch (cause) {
    if (isRefusal(cause)) throw cause;
    lease.discard();
    const message = 'The outcome of the commit is unknown: it was cut off before its reply';
    throw new CommitUnknownError(message, { cause });
  } finally {
    status = statusAtCommit();
    lease.cleanupNow();
  }
  // The server answers `COMMIT` even when there was nothing to commit.
  if (status === 'I') {
    throw new CommitUnknownError(
      'The outcome of the transaction is unknown: a statement ended it before the commit',
    );
  }
  if (result.command !== 'COMMIT') {
    throw new TransactionRolledBackError(
      'The server rolled the transaction back instead of committing: a statement in it had failed',
    );
  }
}

/**
 * Call it before a query, and what it returns afterwards, for the transaction status that the query
 * met. Behind an unanswered statement, that is the status in the last reply but one.
 */
function watchStatus(client: pg.Client): () => string | null | undefined {
  const statuses = [client.getTransactionStatus()];
  if (!isBusy(client)) return () => statuses[0];
  const note = (): number => statuses.push(client.getTransactionStatus());
  client.connection.on('readyForQuery', note);
  return () => {
    client.connection.off('readyForQuery', note);
    return statuses.at(-2);
  };
}

/** Whether the server turned the commit down, as for a serialization failure, and rolled back. */
function isRefusal(error: unknown): boolean {
  if (!(error instanceof pg.DatabaseError)) return false;
  const fatal = error.severity === 'FATAL' || error.severity === 'PANIC';
  return !fatal && !INCONCLUSIVE.test(error.code ?? '');
}
