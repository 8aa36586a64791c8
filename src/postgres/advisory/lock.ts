import type pg from 'pg';
import { withController } from '../../core/abort.js';
import { checkFunction } from '../../core/checks.js';
import { now } from '../../core/clock.js';
import { printAs } from '../../core/print.js';
import { SharedProperty } from '../../core/shared-property.js';
import { addStringTag } from '../../core/symbols.js';
import { SystemTimer } from '../../core/timer.js';
import { checkWait, raceAbort, waitAtMost, type WaitOptions } from '../../core/wait.js';
import { setTrackedStack, stackIfTracked, untrack } from '../../guards/tracking.js';
import { lockTimeout } from '../../locks/errors.js';
import { KeyedMutex } from '../../locks/keyed-mutex.js';
import { checkLockOptions, type LockNameOptions } from '../../locks/permits.js';
import type { Lockable } from '../../locks/shared-guard.js';
import { PoolClosedError, type ResourcePool } from '../../pool/index.js';
import { internalsOf } from '../../pool/internals.js';
import { LockLostError } from '../errors.js';
import { type ClientPool, Loan, resourcesOf } from '../loan.js';
import { AdvisoryLockGuard, type HeldLock } from './guard.js';
import { advisoryKey } from './key.js';
import { type Grant, LockRequest } from './request.js';

/**
 * After an abort or a timeout, how long we wait for the backend to exit before the call rejects.
 */
const WITHDRAW_MS = 250;

/**
 * Callers in one pool queue in-process for a key, and only the first goes to the server. If each
 * took a connection to wait on, there might be none left for the holder's own work.
 */
const localLocksOf = new SharedProperty<object, KeyedMutex<string>>('advisory locks');

/**
 * A lock across processes and machines, which uses a session-level advisory lock of PostgreSQL. It
 * is not re-entrant, and keeps one of the pool's connections while it is held or awaited at the
 * server.
 *
 * @example
 * ```ts
 * import { AdvisoryLock, type Pool } from 'foundation-utils/postgres';
 * declare const pool: Pool;
 * declare function sendReports(signal: AbortSignal): Promise<void>;
 *
 * await using held = await new AdvisoryLock(pool, 'nightly-report').lock({ timeoutMs: 5000 });
 * await sendReports(held.signal);
 * ```
 */
export class AdvisoryLock implements Lockable<AdvisoryLockGuard> {
  /** @internal `console.log` shows this name, which a minifier would otherwise change. */
  static readonly name: string = 'AdvisoryLock';
  readonly #pool: ResourcePool<pg.Client>;
  readonly #localLocks: KeyedMutex<string>;
  /** The number that the server locks, as text. */
  readonly #key: string;
  readonly #name: string | undefined;

  // These three serve only `console.log`, which shows what has been asked through this object.
  readonly #givenKey: string | bigint;
  #latestGuard: AdvisoryLockGuard | undefined;
  #waiting = 0;

  static {
    addStringTag(this.prototype);
    printAs(this.prototype, (lock) => {
      const key = lock.#givenKey;
      const lockId = typeof key === 'string' ? BigInt(lock.#key) : undefined;
      const guard = lock.#latestGuard;
      const isLocked = guard !== undefined && !guard.disposed && !guard.signal.aborted;
      return { name: lock.#name, key, lockId, isLocked, waiting: lock.#waiting };
    });
  }

  /**
   * Makes a lock on `key`, without taking it. Everyone who uses that key in the same database
   * shares the lock.
   * @throws RangeError for a bigint that does not fit a signed 64-bit integer.
   */
  constructor(pool: ClientPool, key: string | bigint, options: LockNameOptions = {}) {
    this.#pool = resourcesOf(pool);
    this.#key = advisoryKey(key);
    this.#givenKey = key;
    checkLockOptions(options);
    this.#name = options.name;
    this.#localLocks = localLocksOf.get(this.#pool) ?? new KeyedMutex({ name: 'advisory locks' });
    localLocksOf.set(this.#pool, this.#localLocks);
  }

  /**
   * Waits for the lock, by default for ever. Rejects with `LockTimeoutError`, the signal's reason,
   * or the error of the pool or the connection. `priority` orders only the callers of one pool.
   *
   * It also rejects, and closes the connection, if the server is in recovery or a reply is 10 s
   * late.
   */
  async lock(options: WaitOptions = {}): Promise<AdvisoryLockGuard> {
    checkWait(options);
    const held = await this.#withDeadline(options, Infinity, async (wait) =>
      this.#lockOnServer(await this.#localLocks.lock(this.#key, wait), wait, true),
    );
    // Only a call that does not wait can come back without the lock.
    return held as AdvisoryLockGuard;
  }

  /**
   * Takes the lock if it is free, and resolves to `undefined` if anyone holds it.
   *
   * `options` cover the checkout and the round trip, and `timeoutMs` defaults to the pool's
   * `acquireTimeoutMs`. Rejects as {@link lock} does.
   */
  async tryLock(options: WaitOptions = {}): Promise<AdvisoryLockGuard | undefined> {
    checkWait(options);
    const { acquireTimeoutMs } = internalsOf(this.#pool).settings;
    return this.#withDeadline(options, acquireTimeoutMs, async (wait) => {
      const localLock = this.#localLocks.tryLock(this.#key);
      return localLock && this.#lockOnServer(localLock, wait, false);
    });
  }

  /**
   * Runs `work` under the lock and resolves to its result. If the lock was lost meanwhile it
   * rejects with `LockLostError`, whose `cause` is then what the work threw, if it threw.
   */
  async withLock<R>(
    work: (held: AdvisoryLockGuard) => R,
    options?: WaitOptions,
  ): Promise<Awaited<R>> {
    checkFunction('work', work);
    const held = await this.lock(options);
    let result: Awaited<R>;
    try {
      result = await work(held);
    } catch (cause) {
      await held.unlock();
      const { aborted, reason } = held.signal;
      throw aborted && cause !== reason ? new LockLostError(reason.message, { cause }) : cause;
    }
    await held.unlock();
    held.signal.throwIfAborted();
    return result;
  }

  /**
   * Runs `take` under one deadline, which covers the local lock, the checkout and the server's
   * queue.
   */
  #withDeadline(
    options: WaitOptions,
    defaultTimeoutMs: number,
    take: (wait: WaitOptions) => Promise<AdvisoryLockGuard | undefined>,
  ): Promise<AdvisoryLockGuard | undefined> {
    const { signal, priority, timeoutMs = defaultTimeoutMs } = options;
    const stack = stackIfTracked();
    return withController(signal, async (controller) => {
      const expired = Symbol('expired');
      const timer = new SystemTimer(() => {
        // On a `Pool`, the default timeout does not run out during a slow `onConnect`.
        const isSpared =
          options.timeoutMs === undefined && internalsOf(this.#pool).isSparingWaiters();
        if (isSpared) timer.fireBy(now() + timeoutMs);
        else controller.abort(expired);
      });
      timer.fireBy(now() + timeoutMs);
      this.#waiting++;
      try {
        const held = await take({ signal: controller.signal, priority, timeoutMs: Infinity });
        return held && setTrackedStack(held, stack);
      } catch (error) {
        // The error is made here and not in the timer, so that its stack has the caller's frames.
        throw error === expired ? lockTimeout(timeoutMs, this.#name) : error;
      } finally {
        this.#waiting--;
        timer.cancel();
      }
    });
  }

  async #lockOnServer(
    localLock: HeldLock['localLock'] & { readonly disposed: boolean },
    wait: WaitOptions,
    waits: boolean,
  ): Promise<AdvisoryLockGuard | undefined> {
    untrack(localLock);
    let held: AdvisoryLockGuard | undefined;
    try {
      const loan = new Loan(this.#pool, untrack(await this.#pool.acquire(wait)));
      internalsOf(this.#pool).allowLongLoan(loan.session.client);
      const grant = await this.#request(loan, wait.signal, waits);
      if (grant === undefined) {
        loan.release();
        return undefined;
      }
      held = new AdvisoryLockGuard({ loan, key: this.#key, name: this.#name, grant, localLock });
      this.#latestGuard = held;
      return held;
    } finally {
      if (held === undefined) localLock.unlock();
    }
  }

  async #request(
    loan: Loan,
    signal: AbortSignal | undefined,
    waits: boolean,
  ): Promise<Grant | undefined> {
    const { session } = loan;
    try {
      return await raceAbort(new LockRequest(session, this.#key, this.#name).take(waits), signal);
    } catch (error) {
      const isCutOffByClose = session.isClosing && this.#pool.isClosed && !signal?.aborted;
      // The server may grant the lock just as we cancel. Only the session's end proves that it is
      // free. If the server is in recovery or silent, closing also lets the next call reach another
      // server.
      await waitAtMost(session.close(), now() + WITHDRAW_MS);
      loan.discard();
      throw isCutOffByClose
        ? new PoolClosedError(undefined, internalsOf(this.#pool).settings.name)
        : error;
    }
  }
}
