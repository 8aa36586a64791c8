import { defineHidden } from './symbols.js';

/** A guard, lease, lock or scope was used after it had ended. */
export class GuardConsumedError extends Error {
  override readonly name = 'GuardConsumedError';
  readonly code = 'ERR_GUARD_CONSUMED';
}

/**
 * Chains two errors as `using` does: `error` is the newer one and `suppressed` the earlier one.
 * Loggers print only the top of a long chain, so the message quotes both the first error and the
 * newest, and `cause` is the first.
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

/** A thrown value. It can be anything, so any property may be missing or may throw when read. */
type Thrown = Partial<SuppressedError> | undefined;

/** The earliest error in a chain of `SuppressedError`s, or `error` itself if it is not a chain. */
function firstOf(error: unknown): unknown {
  try {
    let link = error as Thrown;
    while (link?.name === 'SuppressedError' && 'suppressed' in link) {
      // A link made by `suppress` has the first error as its `cause`. Stopping here saves walking
      // the whole chain for each new link, which would take quadratic time.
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
