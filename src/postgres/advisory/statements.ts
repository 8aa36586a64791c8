// The SQL of an advisory lock. Only our own integers are written into it.

import { LONGEST_DELAY_MS } from '../../core/timer.js';
import type { Session } from '../connection/session.js';
import { sqlState } from '../connection/sqlstate.js';
import {
  APPLY_SETTINGS,
  millisOf,
  READ_SETTINGS,
  RESTORE_SETTINGS,
  type SavedSettings,
} from './settings.js';

/** Our own deadlines apply instead of `query_timeout`, which pg lets us raise but not turn off. */
const NO_TIMEOUT = { query_timeout: LONGEST_DELAY_MS, rowMode: 'array' };
/** For whoever looks for this wait in `pg_stat_activity`. */
const TAG = '/* pg_advisory_lock */';
const LOCK_NOT_AVAILABLE = '55P03';

/**
 * Runs `text` and returns the first row of its last statement. Our statements cast every column to
 * text, so that a type parser of the user's cannot change a value.
 */
async function run(session: Session, text: string, values?: unknown[]): Promise<(string | null)[]> {
  const results = [await session.send({ ...NO_TIMEOUT, text, ...(values && { values }) })].flat();
  return results.at(-1)?.rows[0] ?? [];
}

const bigint = (key: string): string => `'${key}'::bigint`;
const tryLockOf = (key: string): string => `pg_try_advisory_lock(${bigint(key)})::text`;

/** What the server says to a first try for a lock. */
export interface FirstTry {
  readonly isGranted: boolean;
  /** If the server is in recovery, the lock was not tried and no setting was changed. */
  readonly isInRecovery: boolean;
  /** The session's `lock_timeout`, or `Infinity` if it has none. */
  readonly lockTimeoutMs: number;
  /** The session's `statement_timeout`, or `Infinity` if it has none. */
  readonly statementTimeoutMs: number;
  readonly saved: SavedSettings;
}

/**
 * Takes the lock if it is free. If it was, or the caller `waits` for it, the same statement gives
 * the session the settings of a holder, so that no cut can come between a grant and those settings.
 */
export async function tryFirst(session: Session, key: string, waits: boolean): Promise<FirstTry> {
  // `OFFSET 0` keeps the subquery apart, so that it reads the settings before they are changed.
  const text = `${TAG} SELECT
      CASE WHEN granted = 'true' OR (granted = 'false' AND ${waits}) THEN ${APPLY_SETTINGS} END, *
    FROM (SELECT CASE WHEN pg_is_in_recovery() THEN 'recovery' ELSE ${tryLockOf(key)} END AS granted,
      ${millisOf('lock_timeout')}::text, ${millisOf('statement_timeout')}::text, ${READ_SETTINGS}
      OFFSET 0) AS first_try`;
  const [_applied, granted, lockMs, statementMs, ...saved] = await run(session, text);
  return {
    isGranted: granted === 'true',
    isInRecovery: granted === 'recovery',
    lockTimeoutMs: Number(lockMs) || Infinity,
    statementTimeoutMs: Number(statementMs) || Infinity,
    saved,
  };
}

/**
 * Waits `ms` for the lock, and resolves to whether the session now holds it. The wait itself is for
 * a transaction-level lock: if the timeout strikes just as that is granted, the server frees it
 * again, where a session-level lock would stay held. The last statement then makes it a
 * session-level lock.
 */
export async function waitOneSlice(session: Session, key: string, ms: number): Promise<boolean> {
  const text = `${TAG} DO $$ BEGIN
      SET LOCAL lock_timeout = ${ms};
      PERFORM pg_advisory_xact_lock(${bigint(key)});
    EXCEPTION WHEN lock_not_available THEN NULL;
    END $$; SELECT ${tryLockOf(key)}`;
  return (await run(session, text))[0] === 'true';
}

/**
 * Does what {@link waitOneSlice} does, without PL/pgSQL. It is the second choice, because only
 * PL/pgSQL can catch the timeout at the server, and one that is not caught there is an error in its
 * log.
 */
export async function waitOnePlainSlice(
  session: Session,
  key: string,
  ms: number,
): Promise<boolean> {
  const text = `${TAG} SET LOCAL lock_timeout = ${ms};
    SELECT pg_advisory_xact_lock(${bigint(key)}); SELECT ${tryLockOf(key)}`;
  try {
    return (await run(session, text))[0] === 'true';
  } catch (error) {
    if (sqlState(error) === LOCK_NOT_AVAILABLE) return false;
    throw error;
  }
}

/**
 * Waits `ms` for the lock under the server's `setting`, and then rejects with that timeout's error.
 */
export async function waitLastSlice(
  session: Session,
  key: string,
  setting: 'lock_timeout' | 'statement_timeout',
  ms: number,
): Promise<void> {
  await run(session, `SET LOCAL ${setting} = ${ms}; SELECT pg_advisory_lock(${bigint(key)})`);
}

/** Frees the lock and restores the session. Resolves to whether the session held the lock. */
export async function unlock(
  session: Session,
  key: string,
  saved: SavedSettings,
): Promise<boolean> {
  const text = `SELECT pg_advisory_unlock(${bigint(key)})::text, ${RESTORE_SETTINGS}`;
  const [held] = await run(session, text, [...saved]);
  return held === 'true';
}

export async function ping(session: Session): Promise<void> {
  await run(session, 'SELECT 1');
}
