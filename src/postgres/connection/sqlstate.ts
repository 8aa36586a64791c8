import { propertyOf } from '../../core/checks.js';

/**
 * The SQLSTATE of an error from the server, or `undefined` for any other error. Only the server's
 * errors have a `severity`. Its value is translated into the server's language, so we do not read
 * it.
 */
export function sqlState(error: unknown): string | undefined {
  if (typeof error !== 'object' || error === null || !('severity' in error)) return undefined;
  // In a pipeline, pg-native leaves the code under libpq's name for it.
  const code: unknown = Reflect.get(error, 'code') ?? Reflect.get(error, 'sqlState');
  return typeof code === 'string' ? code : undefined;
}

const FROM_BEST_TO_WORST = ['good', 'suspect', 'maybeReadOnly', 'broken'] as const;

/**
 * What errors have said of a connection. A `suspect` one gets the user's own check, if any, a
 * `maybeReadOnly` one is asked whether it takes writes, and a `broken` one is destroyed.
 */
export type Health = (typeof FROM_BEST_TO_WORST)[number];

/**
 * A shutdown, or a link that has broken, as a pooler may report of its own link to the server. The
 * other codes of class 08 come from ordinary mistakes, such as a wrong number of parameters or a
 * bad dblink.
 */
const BROKEN_LINK = /^(57P|08000|08003|08006|08007)/;
/** Out of memory, and a prepared statement or cursor that is missing or left over. */
const SESSION_FAULT = /^(53200|26000|42P05|42P03)/;
/**
 * A stale plan has this code, and so has any statement that uses a feature which is not supported.
 */
const NOT_SUPPORTED = '0A000';
/** The server's function that finds a plan to be stale. Unlike a message, it is not translated. */
const CHECKS_PLANS = 'RevalidateCachedQuery';
/**
 * How a statement fails that was prepared for a type since dropped. This message is never
 * translated.
 */
const DROPPED_TYPE = 'cache lookup failed';
const INTERNAL_ERROR = 'XX000';
const READ_ONLY = '25006';
/** What every statement gets once an earlier one has failed its transaction. */
export const IN_FAILED_TRANSACTION = '25P02';

/** A connection's health after one more error. It never gets better. */
export function healthAfter(error: unknown, before: Health): Health {
  const shown = healthShownBy(error);
  return FROM_BEST_TO_WORST.indexOf(shown) > FROM_BEST_TO_WORST.indexOf(before) ? shown : before;
}

/**
 * What one error says of the connection. Other fatal errors need no code here, because the server
 * closes the connection after them without saying that it is ready.
 */
function healthShownBy(error: unknown): Health {
  const code = sqlState(error) ?? '';
  if (BROKEN_LINK.test(code) || SESSION_FAULT.test(code)) return 'broken';
  if (isStalePlan(code, error)) return 'broken';
  return code === READ_ONLY ? 'maybeReadOnly' : 'suspect';
}

function isStalePlan(code: string, error: unknown): boolean {
  if (code === INTERNAL_ERROR) return String(propertyOf(error, 'message')).includes(DROPPED_TYPE);
  if (code !== NOT_SUPPORTED) return false;
  // In a pipeline, pg-native uses libpq's name here too.
  const routine = propertyOf(error, 'routine') ?? propertyOf(error, 'sourceFunction');
  // A proxy may leave the routine out. The plan could then be stale.
  return routine === undefined || routine === CHECKS_PLANS;
}
