import { setImmediate as nextTurn } from 'node:timers/promises';
import { now } from '../../core/clock.js';
import { noop } from '../../core/sequence.js';
import { waitFor } from '../../core/wait.js';
import { queryTimeoutMs, transactionStatus } from '../connection/pg-internals.js';
import { sqlState } from '../connection/sqlstate.js';
import { LEFT_OPEN, unlessStalled } from '../connection/stall.js';
import { CommitUnknownError, TransactionRolledBackError } from '../errors.js';
import type { Loan } from '../loan.js';

const COMPLETION_UNKNOWN = '40003';
/** A broken link, a shutdown or a server fault. */
const SERVER_FAULT = /^(08|57P|58|XX)/;
/**
 * SQLSTATEs that prove a rollback by themselves: a constraint, or a conflict between transactions.
 */
const ALWAYS_ROLLED_BACK = /^(23|40)/;

export function rolledBack(why: string, cause?: unknown): TransactionRolledBackError {
  const options = cause === undefined ? undefined : { cause };
  return new TransactionRolledBackError(`The transaction was rolled back: ${why}`, options);
}

/** Whether a commit must first call {@link finishStatements}. */
export function mustWaitBeforeCommit(loan: Loan): boolean {
  return loan.session.isBusy || loan.session.hasUnsettledStatements || loan.isLost;
}

/**
 * Waits for the statements that were not awaited, under the client's `query_timeout`. If some have
 * not been given to pg yet, `allSent` resolves when they have.
 * @throws TransactionRolledBackError if a commit must not follow. The caller must then roll back.
 */
export async function finishStatements(loan: Loan, allSent?: Promise<void>): Promise<void> {
  const { session } = loan;
  const earlierError = session.lastError;
  try {
    const replies = allSent?.then(() => session.answered()) ?? session.answered();
    const answered = unlessStalled(session, replies, () => rolledBack(LEFT_OPEN));
    const deadline = now() + queryTimeoutMs(session.client);
    await waitFor(answered, undefined, deadline, () => rolledBack('a statement timed out'));
  } catch (error) {
    loan.discard();
    throw error;
  }
  if (session.hasUnsettledStatements) await nextTurn();
  const { lastError } = session;
  if (loan.isLost) throw rolledBack('its connection was lost before the commit', lastError);
  if (lastError === earlierError || sqlState(lastError) !== undefined) return;
  // The server knows nothing of a statement that failed on our side, and would commit without it.
  throw rolledBack('a statement that was not awaited failed', lastError);
}

/**
 * Sends `COMMIT` on a connection that is not busy, and resolves only if the server says that it
 * committed. It rejects with the server's error only where that proves a rollback.
 */
export async function sendCommit(loan: Loan): Promise<void> {
  const { session } = loan;
  const { commits, count } = session.replies;
  const { lastError } = session;
  let command: string;
  try {
    ({ command } = await session.send('COMMIT'));
  } catch (cause) {
    // A cancel or a kill can arrive after the commit, and its error then follows the tag.
    if (session.replies.commits > commits) return;
    if (await provesRollback(loan, cause, count)) throw cause;
    loan.discard();
    const message = 'The outcome of the commit is unknown: it was cut off before its reply';
    throw new CommitUnknownError(message, { cause });
  }
  // The server answers `COMMIT` with `ROLLBACK` in a failed transaction.
  if (command !== 'COMMIT') throw rolledBack('a statement in it had failed', lastError);
}

/**
 * Whether an error in reply to `COMMIT` proves a rollback. It does if no `COMMIT` tag came before
 * it and the session goes on afterwards. An error that ends the session proves nothing.
 */
async function provesRollback(loan: Loan, error: unknown, repliesBefore: number): Promise<boolean> {
  const { session } = loan;
  const code = sqlState(error);
  // These errors can come after the commit has succeeded.
  if (code === undefined || code === COMPLETION_UNKNOWN || SERVER_FAULT.test(code)) return false;
  // pg-native hides a tag that is followed by an error, so there only the code can tell.
  if (!session.replies.areVisible) return ALWAYS_ROLLED_BACK.test(code);
  await loan.withResetTimeout(session.answered()).catch(noop);
  return session.replies.count > repliesBefore;
}

/** Whether the server has said that no transaction is open. */
export function isOutsideTransaction({ session }: Loan): boolean {
  return transactionStatus(session.client) === 'I';
}
