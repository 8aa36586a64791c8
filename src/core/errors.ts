import { defineHidden } from './symbols.js';

/** A guard, lease, lock or scope was used after it had ended. */
export class GuardConsumedError extends Error {
  override readonly name = 'GuardConsumedError';
  readonly code = 'ERR_GUARD_CONSUMED';
}

/**
 * Chains two errors as `using` does: `error` is the newer, `suppressed` the earlier. Logs cut a long
 * chain short, so the message quotes both of its ends, and `cause` is the first error.
 */
export function suppress(error: unknown, suppressed: unknown): Error {
  const first = firstOf(suppressed);
  const message = `An error was suppressed during disposal. First: ${textOf(first)}. Newest: ${textOf(error)}`;
  const chain =
    typeof SuppressedError === 'function'
      ? new SuppressedError(error, suppressed, message)
      : Object.assign(new Error(message), { name: 'SuppressedError', error, suppressed });
  return defineHidden(chain, 'cause', first);
}

/** Anything can be thrown, so any of these may be missing, and reading one may throw. */
type Thrown = Partial<SuppressedError> | undefined;

function firstOf(error: unknown): unknown {
  try {
    let link = error as Thrown;
    while (link?.name === 'SuppressedError' && 'suppressed' in link) {
      // Our own links have the answer already, which keeps a long chain linear.
      if ('cause' in link) return link.cause;
      link = link.suppressed as Thrown;
    }
    return link;
  } catch {
    return error;
  }
}

function textOf(error: unknown): string {
  try {
    return String((error as Thrown)?.message || error);
  } catch {
    return typeof error;
  }
}
