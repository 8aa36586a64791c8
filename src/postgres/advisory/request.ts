import { now } from '../../core/clock.js';
import { labelOf } from '../../core/lock-observer.js';
import type { Session } from '../connection/session.js';
import { sqlState } from '../connection/sqlstate.js';
import { unlessOverdue } from './reply-deadline.js';
import type { SavedSettings } from './settings.js';
import { WAITER_SILENCE_MS } from './silence.js';
import {
  type FirstTry,
  tryFirst,
  waitLastSlice,
  waitOnePlainSlice,
  waitOneSlice,
} from './statements.js';

/**
 * A statement that waits for the lock holds a snapshot, and `CREATE INDEX CONCURRENTLY` waits for
 * all older snapshots. If the lock's holder ran one, the two would wait for each other for ever. So
 * we wait in slices, each a statement of its own. A new slice joins the back of the server's queue,
 * which could starve a waiter; to prevent that, the slices grow and their lengths are random.
 */
const FIRST_SLICE_MS = 500;
const LONGEST_SLICE_MS = 4000;
/** The SQLSTATEs which say that the role may not use PL/pgSQL, or that it is not installed. */
const NO_PLPGSQL: readonly unknown[] = ['42501', '42704'];

/** What a holder needs to know of the request that got it the lock. */
export interface Grant {
  /** When the statement that was granted the lock was sent. */
  readonly askedAt: number;
  /** The settings that the session had, which the unlock restores. */
  readonly saved: SavedSettings;
}

/** One caller's exchange with the server, from its first try for a lock to the grant. */
export class LockRequest {
  readonly #session: Session;
  readonly #key: string;
  readonly #label: string;
  #lastSentAt = 0;
  #canUsePlpgsql = true;

  constructor(session: Session, key: string, name: string | undefined) {
    this.#session = session;
    this.#key = key;
    this.#label = labelOf('the advisory lock', name);
  }

  /**
   * Takes the lock, and waits for it if `waits`. It resolves to `undefined` if it got no lock. If
   * it rejects, the caller must close the session, which may have the lock or a holder's settings.
   */
  async take(waits: boolean): Promise<Grant | undefined> {
    const startedAt = now();
    const first = await this.#ask(0, () => tryFirst(this.#session, this.#key, waits));
    if (first.isInRecovery) {
      throw new Error(
        `Cannot take ${this.#label}: the server is in recovery, as a standby is, and a lock there ` +
          'would exclude nobody on the primary. Connect to the primary',
      );
    }
    if (!first.isGranted) {
      if (!waits) return undefined;
      await this.#wait(first, startedAt);
    }
    return { askedAt: this.#lastSentAt, saved: first.saved };
  }

  /**
   * Waits for the lock in slices. Together they last no longer than the session's `lock_timeout` or
   * `statement_timeout` would let a single statement wait.
   */
  async #wait({ lockTimeoutMs, statementTimeoutMs }: FirstTry, startedAt: number): Promise<void> {
    const deadline = startedAt + Math.min(lockTimeoutMs, statementTimeoutMs);
    let mostMs = FIRST_SLICE_MS;
    while (deadline - now() > mostMs + FIRST_SLICE_MS) {
      if (await this.#waitOneSlice(Math.ceil(mostMs * (1 - Math.random() / 2)))) return;
      mostMs = Math.min(2 * mostMs, LONGEST_SLICE_MS);
    }
    // The last slice runs under the server's own timeout, so that the caller gets the server's
    // error.
    const setting = lockTimeoutMs <= statementTimeoutMs ? 'lock_timeout' : 'statement_timeout';
    const leftMs = Math.max(Math.ceil(deadline - now()), 1);
    await this.#ask(leftMs, () => waitLastSlice(this.#session, this.#key, setting, leftMs));
  }

  async #waitOneSlice(ms: number): Promise<boolean> {
    if (this.#canUsePlpgsql) {
      try {
        return await this.#ask(ms, () => waitOneSlice(this.#session, this.#key, ms));
      } catch (error) {
        if (!NO_PLPGSQL.includes(sqlState(error))) throw error;
        this.#canUsePlpgsql = false;
      }
    }
    return this.#ask(ms, () => waitOnePlainSlice(this.#session, this.#key, ms));
  }

  /**
   * Sends a statement that waits at most `waitMs` at the server, and gives its reply a deadline.
   */
  #ask<V>(waitMs: number, send: () => Promise<V>): Promise<V> {
    const limitMs = waitMs + WAITER_SILENCE_MS;
    const overdue = (): Error =>
      new Error(
        `The server did not answer a request for ${this.#label} within ${limitMs} ms, so the ` +
          'connection was closed',
      );
    this.#lastSentAt = now();
    return unlessOverdue(send(), limitMs, overdue);
  }
}
