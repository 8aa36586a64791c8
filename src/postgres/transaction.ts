import type pg from 'pg';
import { now } from '../core/timer.js';
import { checkBoolean, checkString } from '../core/checks.js';
import { checkWait, WAIT_OPTIONS, waitFor, type WaitOptions } from '../core/wait.js';
import { MappedGuard } from '../guards/stated-guard.js';
import { retrace, stackIfTracked, untrack } from '../guards/tracking.js';
import { AcquireTimeoutError } from '../pool/index.js';
import type { Lease } from '../pool/index.js';
import { internalsOf } from '../pool/internals.js';
import type { ResourcePool } from '../pool/index.js';
import { commit } from './commit.js';
import { letGo } from './let-go.js';
import { checkPool, selfCleaning } from './postgres-pool.js';

const LEVELS = ['read uncommitted', 'read committed', 'repeatable read', 'serializable'] as const;

export type IsolationLevel = (typeof LEVELS)[number];

/** The wait options cover the checkout and the `BEGIN`, and nothing after them. */
export interface TransactionOptions extends WaitOptions {
  /** The default is the server's. */
  isolation?: IsolationLevel | Uppercase<IsolationLevel> | undefined;
  /** The default is the server's. */
  readOnly?: boolean | undefined;
}

const TRANSACTION_OPTIONS = [...WAIT_OPTIONS, 'isolation', 'readOnly'];

/** An open transaction on a leased client. At its end it rolls back, unless told to commit. */
export class Transaction extends MappedGuard<pg.Client, 'commit' | 'rollback', Promise<void>> {
  readonly #lease: Lease<pg.Client>;

  /** Transactions come from {@link transaction}. */
  constructor(pool: ResourcePool<pg.Client>, lease: Lease<pg.Client>) {
    super(lease.resource, 'rollback', {
      commit: () => commit(lease),
      rollback: () => letGo(pool, lease, (client) => client.query('ROLLBACK')),
    });
    this.#lease = lease;
  }

  /**
   * The client. It cannot be replaced.
   * @throws GuardConsumedError once the transaction has ended.
   */
  override get resource(): pg.Client {
    return super.resource;
  }

  /**
   * Commits now and returns the connection. Rejects with `TransactionRolledBackError`,
   * `CommitUnknownError`, or pg's own error if the server refuses the commit.
   */
  async commit(): Promise<void> {
    this.setState('commit');
    await this.cleanupNow();
  }

  /** Takes the client out of the pool for good, with its transaction still open. */
  override intoInner(): pg.Client {
    super.intoInner();
    return this.#lease.takeOwnership();
  }
}

/** Borrows a client and begins a transaction on it, in the state `'rollback'`. */
export async function transaction(
  pool: ResourcePool<pg.Client>,
  options: TransactionOptions = {},
): Promise<Transaction> {
  checkPool(pool);
  checkWait(options, TRANSACTION_OPTIONS);
  const begin = beginStatement(options);
  const { timers, settings } = internalsOf(pool);
  const { signal, priority, timeoutMs = settings.acquireTimeoutMs } = options;
  const deadline = now() + timeoutMs;
  const timeout = (): Error =>
    new AcquireTimeoutError(timeoutMs, { waitingFor: 'reply', stats: pool.stats(), holders: [] });
  const stack = stackIfTracked();
  const lease = untrack(await pool.acquire({ signal, priority, timeoutMs }));
  try {
    await waitFor(lease.resource.query(begin), signal, deadline, timeout, timers);
  } catch (error) {
    // The BEGIN may yet take effect, so the client goes back only to a pool that will undo it.
    if (selfCleaning.has(lease.resource)) lease.cleanupNow();
    else lease.discard();
    throw error;
  }
  return retrace(new Transaction(pool, lease), stack);
}

/** Only words of our own reach the statement, never the caller's text. */
function beginStatement({ isolation, readOnly }: TransactionOptions): string {
  checkBoolean('readOnly', readOnly);
  const access = readOnly === undefined ? '' : readOnly ? ' READ ONLY' : ' READ WRITE';
  if (isolation === undefined) return `BEGIN${access}`;
  checkString('isolation', isolation);
  const level = LEVELS.find((known) => known === isolation.toLowerCase());
  if (level === undefined) throw new RangeError(`isolation must be one of: ${LEVELS.join(', ')}`);
  return `BEGIN ISOLATION LEVEL ${level.toUpperCase()}${access}`;
}
