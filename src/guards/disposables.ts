import { wrongType } from '../core/checks.js';
import { warnOfError } from '../core/process-warning.js';
import { isThenable } from '../core/sequence.js';
import { disposeKeys } from '../core/symbols.js';
import type { IsAsync } from '../core/type-tricks.js';
import { type DisposeMode, overrides, RunOnce } from './run-once.js';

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

const SYNC_KEYS = disposeKeys('dispose');
const ASYNC_KEYS = disposeKeys('asyncDispose');

function methodOf(value: unknown, keys: symbol[]): (() => unknown) | undefined {
  for (const key of keys) {
    // The cast only lets us look: any value may be asked for these methods.
    const method = (value as Record<symbol, (() => unknown) | undefined> | undefined)?.[key];
    if (typeof method === 'function') return method;
  }
  return undefined;
}

export function isGuardable(value: unknown): boolean {
  if (value === null || value === undefined) return true;
  return (methodOf(value, ASYNC_KEYS) ?? methodOf(value, SYNC_KEYS)) !== undefined;
}

export function checkGuardable<T>(name: string, value: T): T {
  if (!isGuardable(value)) throw wrongType(name, 'a Disposable or AsyncDisposable', value);
  return value;
}

/** Disposes `value` if it is disposable, and returns what there is to wait for, if anything. */
export function dispose(value: unknown, mode: DisposeMode = 'async'): unknown {
  if (value instanceof RunOnce) return disposeGuard(value, mode);
  const syncMethod = methodOf(value, SYNC_KEYS);
  const asyncMethod = methodOf(value, ASYNC_KEYS);
  const takesSync = asyncMethod === undefined || (mode === 'sync' && syncMethod !== undefined);
  if (!takesSync) return asyncMethod.call(value);
  const result = syncMethod?.call(value);
  if (mode === 'async' || !isThenable(result)) return result;
  // The language ignores what a sync dispose method returns, and our types do too. To wait for this
  // promise would make a call async that is typed as sync.
  Promise.resolve(result).catch((error: unknown) => {
    const what = 'A [Symbol.dispose] method returned a promise, which nothing awaits. It rejected';
    warnOfError('WARN_DISPOSE_REJECTED', what, error);
  });
  return undefined;
}

/** Our own guards have both methods, and disposing one stays sync if its cleanup is. */
function disposeGuard(guard: RunOnce<boolean, false>, mode: DisposeMode): unknown {
  if (mode === 'sync') return disposeThroughSyncMethod(guard);
  if (overrides(guard, Symbol.asyncDispose)) return guard[Symbol.asyncDispose]();
  if (overrides(guard, Symbol.dispose)) return disposeThroughSyncMethod(guard);
  return guard.cleanupNow();
}

/**
 * Calls a guard's `[Symbol.dispose]`, and returns the promise of the cleanup if it is async.
 */
function disposeThroughSyncMethod(guard: RunOnce<boolean, false>): unknown {
  try {
    guard[Symbol.dispose]();
  } catch (error) {
    if (!isAwaitUsingError(error, guard)) throw error;
  }
  // A subclass's override may have chosen to leave the guard open.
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
