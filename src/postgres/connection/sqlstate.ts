/**
 * The SQLSTATE of an error from the server, or `undefined` for any other error. Only the server's
 * errors have a `severity`. Its value is translated into the server's language, so we do not read it.
 */
export function sqlState(error: unknown): string | undefined {
  if (typeof error !== 'object' || error === null || !('severity' in error)) return undefined;
  // In a pipeline, pg-native leaves the code under libpq's name for it.
  const code: unknown = Reflect.get(error, 'code') ?? Reflect.get(error, 'sqlState');
  return typeof code === 'string' ? code : undefined;
}

const FROM_BEST_TO_WORST = ['good', 'suspect', 'maybeReadOnly', 'broken'] as const;

/**
 * What errors have said of a connection. A `suspect` one is validated before its next loan, a
 * `maybeReadOnly` one is asked whether it takes writes, and a `broken` one is destroyed.
 */
export type Health = (typeof FROM_BEST_TO_WORST)[number];

/** A broken link, a shutdown or a server fault. */
export const SERVER_FAULT = /^(08|57P|58|XX)/;
/** Out of memory, a stale plan, and a prepared statement or cursor that is missing or left over. */
const SESSION_FAULT = /^(53200|0A000|26000|42P05|42P03)/;
/** It is in class 08 with the broken links, but a wrong number of parameters also gives it. */
const PROTOCOL_VIOLATION = '08P01';
const READ_ONLY = '25006';
/** What every statement gets once an earlier one has failed its transaction. */
export const IN_FAILED_TRANSACTION = '25P02';

/** A connection's health after one more error. It never gets better. */
export function healthAfter(error: unknown, before: Health): Health {
  const shown = healthShownBy(sqlState(error) ?? '');
  return FROM_BEST_TO_WORST.indexOf(shown) > FROM_BEST_TO_WORST.indexOf(before) ? shown : before;
}

function healthShownBy(code: string): Health {
  if (code === PROTOCOL_VIOLATION) return 'suspect';
  if (SERVER_FAULT.test(code) || SESSION_FAULT.test(code)) return 'broken';
  return code === READ_ONLY ? 'maybeReadOnly' : 'suspect';
}
