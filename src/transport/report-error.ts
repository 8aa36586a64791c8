import { suppress } from '../core/errors.js';
import { attempt, noop } from '../core/sequence.js';
import type { ErrorListener } from './universal.js';

function log(error: unknown): void {
  console.error(error);
}

/** Hands `error` to `onError`. With no listener, or one that fails, it goes to the console. */
export function reportError(
  onError: ErrorListener | undefined,
  error: unknown,
  source: Parameters<ErrorListener>[1],
): void {
  if (onError === undefined) return log(error);
  attempt(
    () => onError(error, source),
    noop,
    (later) => log(suppress(later, error)),
  );
}
