/**
 * Resolve a wait's promise with this to reject it with the frames of those who await it. An error
 * made in a timer has none of them, but V8 finds them from a promise job whose result the wait has
 * adopted. The stack of `error` is replaced, so it must not be a user's own.
 */
export function rejectionWithCallerFrames(error: unknown): PromiseLike<never> {
  const raise = (): never => {
    if (error instanceof Error) Error.captureStackTrace?.(error, raise);
    throw error;
  };
  // A thenable starts the job only once it has been adopted.
  // oxlint-disable-next-line no-thenable
  return { then: (resolve, reject) => Promise.resolve().then(raise).then(resolve, reject) };
}
