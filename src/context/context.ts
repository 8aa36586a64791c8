import type { AsyncLocalStorage } from 'node:async_hooks';
import { checkFunction, checkString, wrongType } from '../core/checks.js';
import { isDeclaredAsync, isThenable, noop, type Sequenced } from '../core/sequence.js';
import { asyncHooks } from './storage.js';

/** Names one context value of type `T`. Two keys never share a value, whatever their names. */
export class ContextKey<in out T> {
  static readonly name: string = 'ContextKey';
  /** For debugging only. */
  readonly name: string;
  /** Never set: it ties the key to its type. */
  declare protected readonly valueType: T;

  constructor(name: string) {
    this.name = name;
  }
}

/** Async work was given a context value on a runtime that has no `AsyncLocalStorage`. */
export class ContextUnavailableError extends Error {
  override readonly name = 'ContextUnavailableError';
  readonly code = 'ERR_CONTEXT_UNAVAILABLE';
}

type Frame = ReadonlyMap<object, unknown>;

/** One for all keys, made at first use: on Node 20 each storage slows every promise. */
let storage: AsyncLocalStorage<Frame> | undefined;
/** Stands in for `storage` where there is none. */
let syncFrame: Frame | undefined;

/** Makes a key for values of type `T`. */
export function contextKey<T>(name: string): ContextKey<T> {
  checkString('name', name);
  return new ContextKey(name);
}

/** The value of the innermost {@link withContextScoped} for `key`; `undefined` outside any. */
export function getContext<T>(key: ContextKey<T>): T | undefined {
  checkKey(key);
  // Only `withContextScoped` stores under this key, and it takes only a `T`.
  return currentFrame()?.get(key) as T | undefined;
}

/**
 * Runs `work` with `key` set to `value`, for it and for all that it awaits or starts. Without
 * `AsyncLocalStorage`, async work rejects with `ContextUnavailableError`.
 */
export function withContextScoped<T, R>(
  key: ContextKey<T>,
  value: NoInfer<T>,
  work: () => R,
): Sequenced<false, R> {
  checkKey(key);
  checkFunction('work', work);
  const frame = new Map(currentFrame()).set(key, value);
  const Storage = storage === undefined ? asyncHooks()?.AsyncLocalStorage : undefined;
  if (Storage !== undefined) storage = new Storage();
  const result = storage ? storage.run(frame, start, work) : runSync(frame, work);
  // The work decides sync or async, at run time as in the type.
  return result as Sequenced<false, R>;
}

function currentFrame(): Frame | undefined {
  return storage === undefined ? syncFrame : storage.getStore();
}

/** A lazy thenable, such as a query builder, must start inside the context too. */
function start(work: () => unknown): unknown {
  const result = work();
  return isThenable(result) ? Promise.resolve(result) : result;
}

function runSync(frame: Frame, work: () => unknown): unknown {
  const message = 'Context cannot follow async work here: this runtime has no AsyncLocalStorage';
  if (isDeclaredAsync(work)) return Promise.reject(new ContextUnavailableError(message));
  const outer = syncFrame;
  syncFrame = frame;
  try {
    const result = work();
    if (!isThenable(result)) return result;
    // The work has started and cannot be stopped, so its outcome goes in `cause`.
    const cause = Promise.resolve(result);
    cause.catch(noop);
    return Promise.reject(new ContextUnavailableError(message, { cause }));
  } finally {
    syncFrame = outer;
  }
}

function checkKey(key: unknown): void {
  if (key instanceof ContextKey) return;
  // Each copy has a storage of its own, so a key from the other would silently find no value.
  if (Object(key).constructor?.name === ContextKey.name) {
    throw new TypeError('This key is from another copy of foundation-utils: two copies are loaded');
  }
  throw wrongType('key', 'a key from contextKey()', key);
}
