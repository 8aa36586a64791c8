/** A guard, lease, lock or scope was used after it had ended. */
export class GuardConsumedError extends Error {
  override readonly name = 'GuardConsumedError';
  readonly code = 'ERR_GUARD_CONSUMED';
}

/** Chains two errors as `using` does: `error` is the newer, `suppressed` the earlier. */
export function suppress(error: unknown, suppressed: unknown): Error {
  const message = 'An error was suppressed during disposal';
  return typeof SuppressedError === 'function'
    ? new SuppressedError(error, suppressed, message)
    : Object.assign(new Error(message), { name: 'SuppressedError', error, suppressed });
}
