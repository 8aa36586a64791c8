/** The SQLSTATE of an error from the server. Its `severity` is translated, so is of no use. */
export function sqlState(error: unknown): string | undefined {
  if (typeof error !== 'object' || error === null || !('severity' in error)) return undefined;
  // pg-native leaves the code under libpq's name in a pipeline.
  const code: unknown = Reflect.get(error, 'code') ?? Reflect.get(error, 'sqlState');
  return typeof code === 'string' ? code : undefined;
}

/** What the errors of a loan say of its connection, from best to worst. */
export const HEALTH = { good: 0, suspect: 1, maybeReadOnly: 2, broken: 3 } as const;

/** A broken link, a shutdown or a server fault. */
export const SERVER_FAULT = /^(08|57P|58|XX)/;
/** Out of memory, a stale plan, and a prepared statement or cursor that is missing or left over. */
const SESSION_FAULT = /^(53200|0A000|26000|42P05|42P03)/;
/** Though it is in class 08, a wrong number of parameters gives it. */
const PROTOCOL_VIOLATION = '08P01';
const READ_ONLY = '25006';

export function healthAfter(error: unknown): number {
  const code = sqlState(error) ?? '';
  // A new connection would not have these.
  if (code !== PROTOCOL_VIOLATION && (SERVER_FAULT.test(code) || SESSION_FAULT.test(code)))
    return HEALTH.broken;
  return code === READ_ONLY ? HEALTH.maybeReadOnly : HEALTH.suspect;
}

/** What every statement gets once an earlier one has failed its transaction. */
export const IN_FAILED_TRANSACTION = '25P02';
