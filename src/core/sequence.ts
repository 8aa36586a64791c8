import { suppress } from './errors.js';

/** Whether a callback that returns `R` is async: `boolean` if it may be, `false` for `any`. */
export type IsAsync<R> = 0 extends 1 & R
  ? false
  : [R] extends [never]
    ? false
    : R extends PromiseLike<unknown>
      ? true
      : false;

/** Whether either of two steps is async. */
export type Either<A extends boolean, B extends boolean> = A extends true ? true : B;

/** What a call gives for the result `R`: a promise if `R` or another of its steps is async. */
export type Sequenced<Async extends boolean, R> = Async extends true
  ? Promise<Awaited<R>>
  : R extends PromiseLike<unknown>
    ? Promise<Awaited<R>> & WhileGeneric<R, R>
    : // Without the second part, `await` would take a generic result for no promise.
      R & WhileGeneric<R, unknown>;

/**
 * Just `unknown`. But while `R` is generic, so that `Known` is `unknown`, it reads as `T` and takes
 * anything: a generic wrapper can then return a sync call's result as an `R`.
 */
export type WhileGeneric<R, T> = {
  known: unknown;
  get generic(): T;
  set generic(value: unknown);
}[[R] extends [infer Known] ? (unknown extends Known ? 'generic' : 'known') : 'generic'];

/** Any value but a thenable. Unlike `void`, it refuses an async callback. */
export type NotThenable =
  void | null | string | number | boolean | bigint | symbol | (object & { then?: never });

export function noop(): void {}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  // The cast only lets us look: any value may be asked for `then`.
  return typeof (value as Partial<PromiseLike<unknown>> | undefined)?.then === 'function';
}

/** Whether `callback` is written with `async`, and so is known to be async before it runs. */
export function isDeclaredAsync(callback: unknown): boolean {
  const tagged = callback as { [Symbol.toStringTag]?: string } | undefined;
  return tagged?.[Symbol.toStringTag] === 'AsyncFunction';
}

/**
 * Runs `task`, and gives a promise if `isAsync`. A caller who passed an async callback expects one
 * even when the task ends before it reaches that callback.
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

/** `try { work } finally { cleanup }` for sync and async callbacks, keeping both errors. */
export function thenAlways(work: () => unknown, cleanup: () => unknown): unknown {
  return attempt(
    work,
    (value) => after(cleanup(), () => value),
    (error) =>
      attempt(
        cleanup,
        () => raise(error),
        (later) => raise(suppress(later, error)),
      ),
  );
}

export function raise(error: unknown): never {
  throw error;
}
