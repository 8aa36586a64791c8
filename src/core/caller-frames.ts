import { noop } from './sequence.js';

/**
 * Resolve a wait's promise with this, at once, to reject it with the frames of those who await it.
 * An error made in a timer has none of them. V8 finds them from a promise job whose result the wait
 * has adopted, and the first `then` gives it the time to. `error` must be ours, and for one wait.
 */
export function rejectionWithCallerFrames(error: unknown): Promise<never> {
  const raise = (): never => {
    if (error instanceof Error) Error.captureStackTrace?.(error, raise);
    throw error;
  };
  return Promise.resolve().then(noop).then(raise);
}
