// The SQL of an advisory lock. Only our own integers are written into it.

import { now } from '../../core/clock.js';
import type { Session } from '../connection/session.js';
import { sqlState } from '../connection/sqlstate.js';

/**
 * A waiting statement holds a snapshot, and `CREATE INDEX CONCURRENTLY` waits for every older one:
 * run by the lock's holder, it would never end. So a wait is a series of slices. Each joins the back
 * of the server's queue, so they grow, and are random in length: or a waiter could starve.
 */
const FIRST_SLICE_MS = 500;
const LONGEST_SLICE_MS = 4000;
/** The role may not use PL/pgSQL, or it is not installed. */
const NO_PLPGSQL: readonly unknown[] = ['42501', '42704'];
/** Each statement has its caller's deadline, so `query_timeout` is put as far off as it goes. */
const NO_TIMEOUT = { query_timeout: 2 ** 31 - 1, rowMode: 'array' };
/** For whoever looks for this wait in `pg_stat_activity`. */
const TAG = '/* pg_advisory_lock */';

/** The first row of the last statement in `text`. All is text, so no type parser can change it. */
async function run(session: Session, text: string): Promise<(string | null)[]> {
  const results = [await session.send({ ...NO_TIMEOUT, text })].flat();
  return results.at(-1)?.rows[0] ?? [];
}

const bigint = (key: string): string => `'${key}'::bigint`;
const tryLockOf = (key: string): string => `pg_try_advisory_lock(${bigint(key)})::text`;
/** A setting in milliseconds. Servers before 14 have no `idle_session_timeout`. */
const millisOf = (name: string): string =>
  `(1000 * extract(epoch FROM coalesce(current_setting('${name}', true), '0')::interval))::int::text`;

/**
 * Takes the lock, waiting for it if `waits`. It resolves to the `idle_session_timeout` that it has
 * switched off, which would end a holder's session, or to `undefined` if the lock is not free.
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
    const isLockFirst = (lockMs || Infinity) <= (statementMs || Infinity);
    const [setting, ms] = isLockFirst ? [names[0], lockMs] : [names[1], statementMs];
    await wait(session, key, setting, start + (ms || Infinity));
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
  // The server ends the last slice, so that the error is its own.
  const leftMs = deadline === Infinity ? 0 : Math.max(Math.ceil(deadline - now()), 1);
  await run(session, `SET LOCAL ${setting} = ${leftMs}; SELECT pg_advisory_lock(${bigint(key)})`);
}

/** A timeout can cross the grant. It then frees a transaction's lock, where a session's would stay. */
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
