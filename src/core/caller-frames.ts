/**
 * Resolve a promise with this value to reject it with `error`, and to make the stack of `error`
 * show the async functions that are awaiting that promise.
 *
 * An error that is made in a timer's callback says nothing of who was waiting. V8 can find the
 * awaiting functions only from inside a promise job whose result they depend on, so the stack is
 * captured in such a job. This overwrites `error.stack`, so never pass an error that a user made.
 */
export function rejectionWithCallerFrames(error: unknown): PromiseLike<never> {
  const raise = (): never => {
    if (error instanceof Error) Error.captureStackTrace?.(error, raise);
    throw error;
  };
  // A promise would start the job at once. A thenable starts it only when the awaited promise calls
  // `then`, by which time the two are linked.
  // oxlint-disable-next-line no-thenable
  return { then: (resolve, reject) => Promise.resolve().then(raise).then(resolve, reject) };
}
