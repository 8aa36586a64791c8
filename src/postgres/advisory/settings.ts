// The session settings with which the server frees the lock of a holder that has been cut off. This
// file gives SQL expressions, which travel in the statements that lock and unlock.

import { LEAST_IDLE_TIMEOUT_MS, SERVER_SILENCE_MS } from './silence.js';

const FIRST_PROBE_SECONDS = 10;
const PROBE_INTERVAL_SECONDS = 2;
const PROBES = (SERVER_SILENCE_MS / 1000 - FIRST_PROBE_SECONDS) / PROBE_INTERVAL_SECONDS;

/** SQL for a setting as text. It is NULL if the server is too old to have the setting. */
const valueOf = (name: string): string => `current_setting('${name}', true)`;

/** SQL for a timeout in milliseconds. It is 0 if the timeout is off, or the server lacks it. */
export const millisOf = (name: string): string =>
  `(1000 * extract(epoch FROM coalesce(${valueOf(name)}, '0')::interval))::int`;

/** SQL that gives the setting `value` for the rest of the session, if `condition` holds. */
const setIf = (condition: string, name: string, value: string): string =>
  `CASE WHEN ${condition} THEN set_config('${name}', ${value}, false) END`;

/**
 * The client's kernel answers keep-alive probes, so a blocked event loop does not trip them. The
 * session's own values are replaced even if they are shorter, since the server would otherwise free
 * the lock before the holder's signal fires. Over a Unix socket the server accepts and ignores
 * them.
 */
const TCP_SETTINGS = {
  tcp_keepalives_idle: FIRST_PROBE_SECONDS,
  tcp_keepalives_interval: PROBE_INTERVAL_SECONDS,
  tcp_keepalives_count: PROBES,
  // No probes are sent while a reply is unacknowledged. This limits how long the reply is sent
  // again.
  tcp_user_timeout: SERVER_SILENCE_MS,
};
const IDLE_TIMEOUT = 'idle_session_timeout';
const NAMES = [...Object.keys(TCP_SETTINGS), IDLE_TIMEOUT];

/**
 * What a session had before it asked for a lock: the results of {@link READ_SETTINGS}, in order.
 */
export type SavedSettings = readonly (string | null)[];

/** A list of columns, one for each setting that a lock may change. */
export const READ_SETTINGS: string = NAMES.map(valueOf).join(', ');

/** An expression that gives the session the settings of a holder. */
export const APPLY_SETTINGS = `concat(${[
  ...Object.entries(TCP_SETTINGS).map(([name, value]) =>
    setIf(`${valueOf(name)} IS NOT NULL`, name, `'${value}'`),
  ),
  setIf(
    `${millisOf(IDLE_TIMEOUT)} BETWEEN 1 AND ${LEAST_IDLE_TIMEOUT_MS}`,
    IDLE_TIMEOUT,
    `'${LEAST_IDLE_TIMEOUT_MS}'`,
  ),
].join(', ')})`;

/**
 * SQL that gives a setting the value `saved` again. It first resets the setting, which is what a
 * NULL value does, and sets it only if that was not enough. A setting that the user had not `SET`
 * thus goes on following the server's configuration.
 */
function restore(name: string, saved: string): string {
  const reset = setIf(`${saved} IS NOT NULL`, name, 'NULL');
  return setIf(`${reset} <> ${saved}`, name, saved);
}

/** A list of columns that restore the session. Its parameters are the {@link SavedSettings}. */
export const RESTORE_SETTINGS: string = NAMES.map((name, index) =>
  restore(name, `$${index + 1}::text`),
).join(', ');
