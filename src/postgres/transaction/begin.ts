import type pg from 'pg';
import { checkBoolean, checkString } from '../../core/checks.js';
import { now } from '../../core/clock.js';
import { noop } from '../../core/sequence.js';
import { checkWait, waitFor } from '../../core/wait.js';
import { setTrackedStack, stackIfTracked, untrack } from '../../guards/tracking.js';
import { type AcquireOptions, AcquireTimeoutError, type ResourcePool } from '../../pool/index.js';
import { ACQUIRE_OPTIONS, internalsOf } from '../../pool/internals.js';
import { clean } from '../connection/clean.js';
import { type ClientPool, Loan, resourcesOf } from '../loan.js';
import { TransactionBlock } from './transaction-block.js';
import { LazyBegin } from './lazy-begin.js';
import { Transaction } from './transaction.js';

const LEVELS = ['read uncommitted', 'read committed', 'repeatable read', 'serializable'] as const;

/** The isolation levels that a transaction can ask for. */
export type IsolationLevel = (typeof LEVELS)[number];

/**
 * The options of `transaction`. `signal` and `timeoutMs` cover the checkout and the `BEGIN`. With
 * `discardOnAbort`, the signal covers the whole transaction.
 */
export interface TransactionOptions extends AcquireOptions {
  /** The transaction's isolation level. The default is the server's. */
  isolation?: IsolationLevel | Uppercase<IsolationLevel> | undefined;
  /** Whether the transaction is `READ ONLY`. The default is the server's. */
  readOnly?: boolean | undefined;
  /**
   * Sends `BEGIN` with the first statement, which saves a round trip if that has parameters or a
   * name. If the `BEGIN` fails, so does that statement. A transaction with no statement sends
   * nothing. The default is `false`.
   */
  lazyBegin?: boolean | undefined;
}

export const TRANSACTION_OPTIONS = [...ACQUIRE_OPTIONS, 'isolation', 'readOnly', 'lazyBegin'];

/**
 * Borrows a connection and begins a transaction on it, for use with `await using`. The transaction
 * rolls back when the block ends, unless you have committed it or set its state to `'commit'`.
 *
 * Until it ends, the connection takes statements only through its `resource`. Rejects as a pool's
 * `acquire` does.
 *
 * @example
 * ```ts
 * import { type Pool, transaction } from 'foundation-utils/postgres';
 * declare const pool: Pool;
 *
 * await using tx = await transaction(pool);
 * await tx.resource.query('UPDATE stock SET count = count - 1 WHERE id = $1', [8]);
 * await tx.commit();
 * ```
 */
export async function transaction(
  pool: ClientPool,
  options: TransactionOptions = {},
): Promise<Transaction> {
  const resources = resourcesOf(pool);
  checkWait(options, TRANSACTION_OPTIONS);
  const stack = stackIfTracked(transaction);
  return setTrackedStack(new Transaction(await begin(resources, options)), stack);
}

export async function begin(
  pool: ResourcePool<pg.Client>,
  options: TransactionOptions,
): Promise<TransactionBlock> {
  const text = beginStatement(options);
  checkBoolean('lazyBegin', options.lazyBegin);
  const { timers, settings } = internalsOf(pool);
  const { signal, priority, discardOnAbort, timeoutMs = settings.acquireTimeoutMs } = options;
  let deadline = now() + timeoutMs;
  const timeout = (): Error => {
    const facts = { stats: pool.stats(), holders: [], poolName: settings.name };
    return new AcquireTimeoutError(timeoutMs, { waitingFor: 'reply', ...facts });
  };
  const wait = { signal, priority, timeoutMs: options.timeoutMs, discardOnAbort };
  const lease = untrack(await pool.acquire(wait));
  // `Pool` lets a checkout outstay its default timeout for a slow `onConnect`. If it has, the
  // `BEGIN` gets a whole timeout of its own.
  if (options.timeoutMs === undefined && now() > deadline) deadline = now() + timeoutMs;
  if (lease.disposed) throw signal?.reason;
  const loan = new Loan(pool, lease);
  const { session } = loan;
  try {
    // A listener to `create` or `acquire` may have statements still to send.
    if (session.isBusy) await waitFor(clean(session), signal, deadline, timeout, timers);
    session.onTransactionBegin();
    if (options.lazyBegin) return new TransactionBlock(loan, new LazyBegin(session, text));
    await waitFor(session.send(text), signal, deadline, timeout, timers);
  } catch (error) {
    // The BEGIN may yet take effect. Only a pool of ours waits for the ROLLBACK before it lends
    // again.
    if (session.owner === undefined) {
      loan.discard();
    } else if (!loan.hasEnded) {
      session.send('ROLLBACK').catch(noop);
      loan.release();
    }
    throw error;
  }
  return new TransactionBlock(loan);
}

/** The statement is built from our own constants. The caller's text never goes into it. */
function beginStatement({ isolation, readOnly }: TransactionOptions): string {
  checkBoolean('readOnly', readOnly);
  let access = '';
  if (readOnly !== undefined) access = readOnly ? ' READ ONLY' : ' READ WRITE';
  if (isolation === undefined) return `BEGIN${access}`;
  checkString('isolation', isolation);
  const level = LEVELS.find((known) => known === isolation.toLowerCase());
  if (level === undefined) throw new RangeError(`isolation must be one of: ${LEVELS.join(', ')}`);
  return `BEGIN ISOLATION LEVEL ${level.toUpperCase()}${access}`;
}
