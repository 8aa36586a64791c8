import type { IsAsync } from '../core/sequence.js';
import { disposeKeys } from '../core/symbols.js';
import { RunOnce } from './run-once.js';

/** Whether {@link dispose} is async for a `D`. */
export type DisposesAsync<D> = 0 extends 1 & D
  ? false
  : [D] extends [never]
    ? false
    : D extends { readonly disposed: boolean; cleanupNow(): infer R }
      ? IsAsync<R>
      : D extends AsyncDisposable
        ? true
        : false;

function methodOf(value: unknown): (() => unknown) | undefined {
  for (const key of [...disposeKeys('asyncDispose'), ...disposeKeys('dispose')]) {
    // The cast only lets us look: any value may be asked for these methods.
    const method = (value as Record<symbol, (() => unknown) | undefined> | undefined)?.[key];
    if (typeof method === 'function') return method;
  }
  return undefined;
}

export function isDisposable(value: unknown): boolean {
  return methodOf(value) !== undefined;
}

/**
 * Disposes `value` if it is disposable. Like `await using` it prefers the async method, except on
 * our own guards, which have both and stay sync if their cleanup is.
 */
export function dispose(value: unknown): unknown {
  return value instanceof RunOnce ? value.cleanupNow() : methodOf(value)?.call(value);
}
