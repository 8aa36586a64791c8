import { checkFunction, checkNumber, limitOf, propertyOf } from '../../core/checks.js';
import { now } from '../../core/clock.js';
import { noop } from '../../core/sequence.js';
import { checkWait, raceAbort, waitAtMost } from '../../core/wait.js';
import { loanSignal } from '../../pool/internals.js';
import { type ClientPool, resourcesOf } from '../loan.js';
import { begin, TRANSACTION_OPTIONS, type TransactionOptions } from './begin.js';
import { endedEarly } from './early-end.js';
import { Transaction } from './transaction.js';

/**
 * The options of `withTransaction`. Those that it shares with `transaction` apply to each attempt.
 */
export interface WithTransactionOptions extends TransactionOptions {
  /**
   * The most times that the work may run, if it meets a serialization failure or a deadlock. The
   * default is 1.
   */
  attempts?: number | undefined;
}

const OPTIONS = [...TRANSACTION_OPTIONS, 'attempts'];
const CONFLICTS: readonly unknown[] = ['40001', '40P01'];
/**
 * The pause before a retry is random. Its upper bound doubles from the first of these to the
 * second.
 */
const SHORTEST_BOUND_MS = 10;
const LONGEST_BOUND_MS = 250;

/**
 * Runs `work` in a transaction, and resolves to its result. It commits when the work resolves, and
 * rolls back when the work throws.
 *
 * It also rolls back if the work calls `tx.rollback()` or `tx.setState('rollback')`, and still
 * gives the result. It rejects with the error of the work, the checkout or the commit. With
 * `discardOnAbort`, an abort rejects with the signal's reason, unless the commit had gone too far
 * to be stopped.
 *
 * @example
 * ```ts
 * import { type Pool, withTransaction } from 'foundation-utils/postgres';
 * declare const pool: Pool;
 * const add = 'UPDATE accounts SET balance = balance + $1 WHERE id = $2';
 *
 * await withTransaction(pool, async (tx) => {
 *   await tx.resource.query(add, [-10, 1]);
 *   await tx.resource.query(add, [10, 2]);
 * });
 * ```
 */
export async function withTransaction<R>(
  pool: ClientPool,
  work: (tx: Transaction) => R,
  options: WithTransactionOptions = {},
): Promise<Awaited<R>> {
  const resources = resourcesOf(pool);
  checkFunction('work', work);
  checkWait(options, OPTIONS);
  checkNumber('attempts', options.attempts, limitOf(1));
  const { attempts = 1, signal } = options;
  const discardOn = loanSignal(options);
  for (let attempt = 1; ; attempt++) {
    const block = await begin(resources, options);
    const tx = new Transaction(block);
    try {
      const working = work(tx);
      const result = await (discardOn ? awaitWork(working, discardOn, tx) : working);
      if (!tx.disposed && !tx.hasChosenRollback) tx.setState('commit');
      await tx.cleanupNow();
      // If the work began the commit itself, its failure is this call's too.
      await tx.committing;
      if (tx.hasChosenRollback && !block.isUndone) throw endedEarly();
      return result;
    } catch (error) {
      if (!tx.disposed) tx.setState('rollback');
      await tx.cleanupNow();
      if (!block.isUndone) {
        // An abort would suggest that nothing is stored.
        const isAbort = discardOn?.aborted && error === discardOn.reason;
        throw isAbort && tx.committing === undefined ? endedEarly({ cause: error }) : error;
      }
      discardOn?.throwIfAborted();
      if (attempt >= attempts || !isConflict([error, block.lastError])) throw error;
    }
    await pause(Math.min(SHORTEST_BOUND_MS * 2 ** (attempt - 1), LONGEST_BOUND_MS), signal);
  }
}

/**
 * Waits for the work, or rejects when `signal` aborts. If the work has already begun to commit, an
 * abort would wrongly suggest that nothing is stored, so the work's own outcome is awaited instead.
 */
function awaitWork<R>(working: R, signal: AbortSignal, tx: Transaction): Promise<Awaited<R>> {
  const settled = Promise.resolve(working);
  return raceAbort(settled, signal).catch((error: unknown) => {
    if (tx.committing === undefined) throw error;
    return settled;
  });
}

/**
 * Whether a serialization failure or a deadlock is among `errors`. It follows their links, since
 * query builders wrap pg's error in a `cause`, and a failed cleanup chains it in a
 * `SuppressedError`.
 */
function isConflict(errors: unknown[]): boolean {
  const seen = new Set(errors);
  for (const error of seen) {
    // It goes by the code, since the error may come from another copy of the package.
    if (propertyOf(error, 'code') === 'ERR_COMMIT_UNKNOWN') return false;
    for (const link of ['cause', 'error', 'suppressed']) seen.add(propertyOf(error, link));
  }
  return [...seen].some((error) => CONFLICTS.includes(propertyOf(error, 'code')));
}

async function pause(boundMs: number, signal: AbortSignal | undefined): Promise<void> {
  await waitAtMost(new Promise(noop), now() + boundMs * Math.random(), signal);
  signal?.throwIfAborted();
}
