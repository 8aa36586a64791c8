import { suppress } from '../core/errors.js';
import { attempt, noop } from '../core/sequence.js';
import type { ErrorListener } from './universal.js';

function log(error: unknown): void {
  console.error(error);
}

/**
 * Passes `error` to `onError`, or logs it if there is no listener. If the listener fails, both
 * errors are logged.
 */
export function reportError(
  onError: ErrorListener | undefined,
  error: unknown,
  source: Parameters<ErrorListener>[1],
): void {
  if (onError === undefined) return log(error);
  attempt(
    () => onError(error, source),
    noop,
    (listenerError) => log(suppress(listenerError, error)),
  );
}
