import { wrongType } from '../core/checks.js';
import { disposeKeys } from '../core/symbols.js';
import type { IsAsync } from '../core/type-tricks.js';
import { overrides, RunOnce } from './run-once.js';

/** Whatever `using` or `await using` accepts. */
export type Guardable = Disposable | AsyncDisposable | null | undefined;

/**
 * Whether disposing a `D` is async. It makes a call that disposes a value for you return a promise
 * only when there is something to await, although every guard has both dispose methods:
 *
 * ```ts
 * const a: number = withContext(guard(file, close), () => 1); // Compiles.
 * const b: number = withContext(guard(file, closeAsync), () => 1); // Error: it is a promise.
 * ```
 *
 * A guard is async if its `cleanupNow` is, or if a subclass has overridden its async dispose
 * method. An override is recognised by its lack of the `this` parameter that `RunOnce` declares.
 * Any other value is async if it is an `AsyncDisposable`. `any` and `never` count as sync.
 */
export type DisposesAsync<D> = 0 extends 1 & D
  ? false
  : [D] extends [never]
    ? false
    : D extends { readonly disposed: boolean; cleanupNow(): infer R }
      ? D extends RunOnce<false>
        ? ThisParameterType<D[typeof Symbol.asyncDispose]> extends object
          ? false
          : true
        : IsAsync<R>
      : D extends AsyncDisposable
        ? true
        : false;

/** The async keys come first, because `await using` prefers the async method. */
const DISPOSE_KEYS = [...disposeKeys('asyncDispose'), ...disposeKeys('dispose')];

function disposeMethodOf(value: unknown): (() => unknown) | undefined {
  for (const key of DISPOSE_KEYS) {
    // The cast only lets us look: any value may be asked for these methods.
    const method = (value as Record<symbol, (() => unknown) | undefined> | undefined)?.[key];
    if (typeof method === 'function') return method;
  }
  return undefined;
}

export function isGuardable(value: unknown): boolean {
  return value === null || value === undefined || disposeMethodOf(value) !== undefined;
}

export function checkGuardable<T>(name: string, value: T): T {
  if (!isGuardable(value)) throw wrongType(name, 'a Disposable or AsyncDisposable', value);
  return value;
}

/**
 * Disposes `value` if it is disposable. Like `await using`, it prefers the async method. Our own
 * guards are the exception: they have both methods, and disposing one stays sync if its cleanup is.
 */
export function dispose(value: unknown): unknown {
  if (!(value instanceof RunOnce) || overrides(value, Symbol.asyncDispose)) {
    return disposeMethodOf(value)?.call(value);
  }
  if (overrides(value, Symbol.dispose)) return disposeThroughSyncOverride(value);
  return value.cleanupNow();
}

/**
 * Calls a subclass's own `[Symbol.dispose]`, and returns the promise of the cleanup if it is async.
 */
function disposeThroughSyncOverride(guard: RunOnce<boolean, false>): unknown {
  try {
    guard[Symbol.dispose]();
  } catch (error) {
    if (!isAwaitUsingError(error, guard)) throw error;
  }
  // The override may have chosen to leave the guard open.
  return guard.disposed ? guard.cleanupNow() : undefined;
}

/**
 * Whether `error` is the `TypeError` that `RunOnce[Symbol.dispose]` throws after it has started an
 * async cleanup. That error warns that nobody awaits the cleanup, but the caller of `dispose` does.
 */
function isAwaitUsingError(error: unknown, guard: RunOnce<boolean, false>): boolean {
  if (!(error instanceof TypeError) || !guard.disposed) return false;
  return error.cause !== undefined && error.cause === guard.cleanupNow();
}
