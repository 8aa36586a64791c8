import { defineHidden } from './symbols.js';

/** A guard, lease, lock or scope was used after it had ended. */
export class GuardConsumedError extends Error {
  override readonly name = 'GuardConsumedError';
  readonly code = 'ERR_GUARD_CONSUMED';
}

/**
 * How many errors a chain lists in its `errors`, which is as many as Node prints of an array.
 * Without a limit, each new link would copy the whole list, and a long chain would take quadratic
 * time.
 */
const MAX_LISTED = 100;

/**
 * Chains two errors as `using` does: `error` is the newer one and `suppressed` the earlier one.
 *
 * Node and most loggers print neither of those properties. They do print a `cause`, and the
 * `errors` of an `AggregateError`, so the chain has those too, and its message quotes the first
 * error and the newest.
 */
export function suppress(error: unknown, suppressed: unknown): Error {
  const errors = [...listedIn(suppressed), ...listedIn(error)].slice(0, MAX_LISTED);
  const [cause] = errors;
  const message = `An error was suppressed during disposal. First: ${textOf(cause)}. Newest: ${textOf(error)}`;
  const chain =
    typeof SuppressedError === 'function'
      ? new SuppressedError(error, suppressed, message)
      : new Error(message);
  const properties = { name: 'SuppressedError', error, suppressed, cause, errors };
  for (const [key, value] of Object.entries(properties)) defineHidden(chain, key, value);
  return chain;
}

/**
 * The errors in a `SuppressedError` chain, oldest first, or `[error]` for any other value. It reads
 * the chains that `using` makes as well as those of this package.
 *
 * @example
 * ```ts
 * import { allErrors } from 'foundation-utils';
 * declare function deploy(): Promise<void>;
 *
 * try {
 *   await deploy();
 * } catch (error) {
 *   for (const each of allErrors(error)) console.error(each);
 * }
 * ```
 */
export function allErrors(error: unknown): unknown[] {
  const errors: unknown[] = [];
  // A chain can be too long for recursion, and one that was made by hand can lead back to itself.
  const unread = [error];
  const seenLinks = new Set<Link>();
  while (unread.length > 0) {
    const next = unread.pop();
    if (!isLink(next)) {
      errors.push(next);
    } else if (!seenLinks.has(next)) {
      seenLinks.add(next);
      unread.push(next.error, next.suppressed);
    }
  }
  return errors;
}

/** One link of a chain. It has `errors` only if `suppress` made it. */
type Link = SuppressedError & { errors?: unknown[] };

/** It goes by the name, because Node 20 has no `SuppressedError` class. */
function isLink(error: unknown): error is Link {
  try {
    return (error as Link).name === 'SuppressedError' && 'suppressed' in (error as Link);
  } catch {
    // Anything can be thrown: `null`, or an object whose properties throw when they are read.
    return false;
  }
}

function listedIn(error: unknown): unknown[] {
  return isLink(error) && Array.isArray(error.errors) ? error.errors : allErrors(error);
}

function textOf(error: unknown): string {
  try {
    return String((error as Partial<Error> | undefined)?.message || error);
  } catch {
    return typeof error;
  }
}
