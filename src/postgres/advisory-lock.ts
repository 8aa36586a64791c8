import type pg from 'pg';
import { withController } from '../core/abort.js';
import { SystemTimer, now } from '../core/timer.js';
import { noop } from '../core/sequence.js';
import { checkWait, waitFor, type WaitOptions } from '../core/wait.js';
import { retrace, stackIfTracked, untrack } from '../guards/tracking.js';
import { lockTimeout } from '../locks/errors.js';
import type { Lockable } from '../locks/shared-guard.js';
import type { ResourcePool } from '../pool/index.js';
import { AdvisoryLockGuard } from './advisory-guard.js';
import { advisoryKey } from './advisory-key.js';
import { hangUp } from './hang-up.js';
import { takeTurn } from './local-turns.js';
import { checkPool } from './postgres-pool.js';

/** How long a caller that has left waits for its backend to go, before it is told regardless. */
const WITHDRAW_MS = 250;
/** The wait has its own deadline, so the connection's `query_timeout` is put as far off as it goes. */
const LOCK = { text: 'SELECT pg_advisory_lock($1::bigint)', query_timeout: 2 ** 31 - 1 };

/**
 * A lock across processes and machines, on a PostgreSQL session-level advisory lock. It is not
 * re-entrant, and keeps one of the pool's connections while it is held or awaited at the server.
 */
export class AdvisoryLock implements Lockable<AdvisoryLockGuard> {
  readonly #pool: ResourcePool<pg.Client>;
  readonly #key: string;

  /** @throws RangeError for a bigint that does not fit a signed 64-bit integer. */
  constructor(pool: ResourcePool<pg.Client>, key: string | bigint) {
    checkPool(pool);
    this.#pool = pool;
    this.#key = advisoryKey(key);
  }

  /**
   * Waits for the lock, by default for ever. Rejects with `LockTimeoutError`, the signal's reason,
   * or the error of the pool or the connection. `priority` orders only the callers of one pool.
   */
  async lock(options: WaitOptions = {}): Promise<AdvisoryLockGuard> {
    checkWait(options);
    const { timeoutMs = Infinity, priority } = options;
    const stack = stackIfTracked();
    return withController(options.signal, async (own) => {
      const timer = new SystemTimer(() => own.abort(lockTimeout(timeoutMs)));
      timer.fireBy(now() + timeoutMs);
      try {
        return retrace(await this.#take({ signal: own.signal, priority }), stack);
      } finally {
        timer.cancel();
      }
    });
  }

  async #take(wait: WaitOptions): Promise<AdvisoryLockGuard> {
    const pool = this.#pool;
    const key = this.#key;
    const endTurn = await takeTurn(pool, key, wait);
    try {
      const lease = untrack(await pool.acquire({ ...wait, timeoutMs: Infinity }));
      try {
        const granted = lease.resource.query({ ...LOCK, values: [key] });
        await waitFor(granted, wait.signal, Infinity, noop);
      } catch (error) {
        // The grant may cross the cancel, so only the session's end proves that nothing is held.
        await waitFor(hangUp(lease.resource), undefined, now() + WITHDRAW_MS, noop).catch(noop);
        lease.discard();
        throw error;
      }
      return new AdvisoryLockGuard({ pool, lease, key, endTurn });
    } catch (error) {
      endTurn();
      throw error;
    }
  }
}
