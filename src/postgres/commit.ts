import pg from 'pg';
import type { Lease } from '../pool/lease.js';
import { isLost } from './client-state.js';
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
  // Earlier statements may still be unanswered, so only the reply before the COMMIT's own tells
  // whether there was a transaction to commit. The server answers `COMMIT` either way.
  const statuses = [client.getTransactionStatus()];
  const note = (): number => statuses.push(client.getTransactionStatus());
  client.connection.on('readyForQuery', note);
  let result: pg.QueryResult;
  try {
    result = await client.query('COMMIT');
  } catch (cause) {
    if (isRefusal(cause)) throw cause;
    lease.discard();
    const message = 'The outcome of the commit is unknown: it was cut off before its reply';
    throw new CommitUnknownError(message, { cause });
  } finally {
    client.connection.off('readyForQuery', note);
    lease.cleanupNow();
  }
  if (statuses.at(-2) === 'I') {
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

/** Whether the server turned the commit down, as for a serialization failure, and rolled back. */
function isRefusal(error: unknown): boolean {
  if (!(error instanceof pg.DatabaseError)) return false;
  const fatal = error.severity === 'FATAL' || error.severity === 'PANIC';
  return !fatal && !INCONCLUSIVE.test(error.code ?? '');
}
