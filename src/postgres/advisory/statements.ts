// The SQL of an advisory lock. Only our own integers are written into it.

import { now } from '../../core/clock.js';
import type { Session } from '../connection/session.js';
import { sqlState } from '../connection/sqlstate.js';

/**
 * A statement that waits for the lock holds a snapshot, and `CREATE INDEX CONCURRENTLY` waits for all
 * older snapshots. If the lock's holder ran one, the two would wait for each other for ever. So we wait
 * in slices, each a statement of its own. A new slice joins the back of the server's queue, which could
 * starve a waiter; to prevent that, the slices grow and their lengths are random.
 */
const FIRST_SLICE_MS = 500;
const LONGEST_SLICE_MS = 4000;
/** The SQLSTATEs which say that the role may not use PL/pgSQL, or that it is not installed. */
const NO_PLPGSQL: readonly unknown[] = ['42501', '42704'];
/** The caller's deadline applies instead of `query_timeout`, which pg lets us raise but not turn off. */
const NO_TIMEOUT = { query_timeout: 2 ** 31 - 1, rowMode: 'array' };
/** For whoever looks for this wait in `pg_stat_activity`. */
const TAG = '/* pg_advisory_lock */';

/**
 * Runs `text` and returns the first row of its last statement. Our statements cast every column to
 * text, so that a type parser of the user's cannot change a value.
 */
async function run(session: Session, text: string): Promise<(string | null)[]> {
  const results = [await session.send({ ...NO_TIMEOUT, text })].flat();
  return results.at(-1)?.rows[0] ?? [];
}

const bigint = (key: string): string => `'${key}'::bigint`;
const tryLockOf = (key: string): string => `pg_try_advisory_lock(${bigint(key)})::text`;
/** SQL for a setting in milliseconds, or 0 if it is missing, as `idle_session_timeout` is before 14. */
const millisOf = (name: string): string =>
  `(1000 * extract(epoch FROM coalesce(current_setting('${name}', true), '0')::interval))::int::text`;

/**
 * Takes the lock, and waits for it if `waits`. It switches off `idle_session_timeout`, which would end
 * the holder's session, and resolves to the old value. It resolves to `undefined` if it got no lock.
 */
export async function lock(
  session: Session,
  key: string,
  waits: boolean,
): Promise<number | undefined> {
  const start = now();
  const names = ['lock_timeout', 'statement_timeout', 'idle_session_timeout'] as const;
  const text = `${TAG} SELECT ${tryLockOf(key)}, ${names.map(millisOf).join(', ')}`;
  const [granted, ...limits] = await run(session, text);
  const [lockMs = 0, statementMs = 0, idleMs = 0] = limits.map(Number);
  if (granted !== 'true') {
    if (!waits) return undefined;
    // Whichever of the server's two timeouts is shorter limits the wait. For both, 0 means none.
    const lockLimit = lockMs || Infinity;
    const statementLimit = statementMs || Infinity;
    const setting = lockLimit <= statementLimit ? 'lock_timeout' : 'statement_timeout';
    await wait(session, key, setting, start + Math.min(lockLimit, statementLimit));
  }
  if (idleMs > 0) await run(session, 'SET idle_session_timeout = 0');
  return idleMs;
}

/** `deadline` is when the server's `setting` would have ended one unbroken wait. */
async function wait(
  session: Session,
  key: string,
  setting: string,
  deadline: number,
): Promise<void> {
  try {
    for (let mostMs = FIRST_SLICE_MS; ; mostMs = Math.min(2 * mostMs, LONGEST_SLICE_MS)) {
      if (deadline - now() <= mostMs + FIRST_SLICE_MS) break;
      if (await waitOneSlice(session, key, Math.ceil(mostMs * (1 - Math.random() / 2)))) return;
    }
  } catch (error) {
    if (!NO_PLPGSQL.includes(sqlState(error))) throw error;
  }
  // The last slice runs under the server's own timeout, so that the caller gets the server's error.
  const leftMs = deadline === Infinity ? 0 : Math.max(Math.ceil(deadline - now()), 1);
  await run(session, `SET LOCAL ${setting} = ${leftMs}; SELECT pg_advisory_lock(${bigint(key)})`);
}

/**
 * Waits `ms` for the lock, and resolves to whether the session now holds it. The wait itself is for a
 * transaction-level lock: if the timeout strikes just as that is granted, the server frees it again,
 * where a session-level lock would stay held. The last statement then makes it a session-level lock.
 */
async function waitOneSlice(session: Session, key: string, ms: number): Promise<boolean> {
  const text = `${TAG} DO $$ BEGIN
      SET LOCAL lock_timeout = ${ms};
      PERFORM pg_advisory_xact_lock(${bigint(key)});
    EXCEPTION WHEN lock_not_available THEN NULL;
    END $$; SELECT ${tryLockOf(key)}`;
  return (await run(session, text))[0] === 'true';
}

/** Frees the lock and restores the session. Resolves to whether the session held the lock. */
export async function unlock(session: Session, key: string, idleMs: number): Promise<boolean> {
  const restore = idleMs > 0 ? `SET idle_session_timeout = ${idleMs}; ` : '';
  const [held] = await run(session, `${restore}SELECT pg_advisory_unlock(${bigint(key)})::text`);
  return held === 'true';
}

/** Keeps a pooler or a proxy from closing the holder's connection as idle. */
export async function heartbeat(session: Session): Promise<void> {
  await run(session, 'SELECT 1');
}
