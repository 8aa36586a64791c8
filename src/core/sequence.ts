// Helpers that run sync and async callbacks through the same code. Each stays sync until a callback
// returns a thenable, and only then returns a promise.

import { suppress } from './errors.js';

export function noop(): void {}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  // The cast only lets us look: any value may be asked for `then`.
  return typeof (value as Partial<PromiseLike<unknown>> | undefined)?.then === 'function';
}

/** If `result` is a thenable, keeps its rejection from ending the process when nobody awaits it. */
export function markHandled<V>(result: V): V {
  if (isThenable(result)) result.then(undefined, noop);
  return result;
}

/** Whether `callback` is written with `async`, and so is known to be async before it runs. */
export function isDeclaredAsync(callback: unknown): boolean {
  const tagged = callback as { [Symbol.toStringTag]?: string } | undefined;
  return tagged?.[Symbol.toStringTag] === 'AsyncFunction';
}

/**
 * Runs `task` now. If `isAsync`, its result or its error comes back as a promise. A caller who
 * passed an async callback expects a promise even when the task ends before it reaches that
 * callback.
 */
export function promisedIf(isAsync: boolean, task: () => unknown): unknown {
  return isAsync ? new Promise((resolve) => resolve(task())) : task();
}

/** Calls `next` with `value`: now, or once it resolves if it is a thenable. */
export function after<V, R>(
  value: V | PromiseLike<V>,
  next: (value: V) => R,
): R | Promise<Awaited<R>> {
  // The compiler cannot tie a run-time test for `then` to the type that it unwraps.
  return isThenable(value)
    ? (Promise.resolve(value).then(next) as Promise<Awaited<R>>)
    : next(value);
}

/** Calls `step`, then `onValue` or `onError`: now, or once the thenable that it returns settles. */
export function attempt(
  step: () => unknown,
  onValue: (value: unknown) => unknown,
  onError: (error: unknown) => unknown,
): unknown {
  let result: unknown;
  try {
    result = step();
    if (isThenable(result)) return Promise.resolve(result).then(onValue, onError);
  } catch (error) {
    return onError(error);
  }
  return onValue(result);
}

/**
 * `try { return work() } finally { cleanup() }` for callbacks that may be sync or async. If both
 * throw, the two errors are chained in a `SuppressedError`.
 */
export function thenAlways(work: () => unknown, cleanup: () => unknown): unknown {
  return attempt(
    work,
    (value) => after(cleanup(), () => value),
    (error) =>
      attempt(
        cleanup,
        () => raise(error),
        (cleanupError) => raise(suppress(cleanupError, error)),
      ),
  );
}

export function raise(error: unknown): never {
  throw error;
}
