import type { AsyncLocalStorage } from 'node:async_hooks';
import { checkFunction, checkString, wrongType } from '../core/checks.js';
import { isDeclaredAsync, isThenable, noop } from '../core/sequence.js';
import { addStringTag } from '../core/symbols.js';
import type { Sequenced } from '../core/type-tricks.js';
import { asyncHooks } from './storage.js';

/**
 * Identifies one context value of type `T`. Make one with {@link contextKey}. Two keys never share
 * a value, even if they have the same name.
 */
export class ContextKey<in out T> {
  /**
   * A fixed class name, which survives minifying. By it we recognise a key from a second copy of
   * this package.
   */
  static readonly name: string = 'ContextKey';
  /** A label for debugging. It plays no part in finding the value. */
  readonly name: string;
  /**
   * Exists only for the compiler, and is never set. With `in out T`, it makes keys of different
   * types incompatible, so that a `ContextKey<number>` cannot be used to store or read a string.
   * Because it is protected, a plain `{ name }` object does not pass for a key.
   */
  declare protected readonly valueType: T;

  static {
    addStringTag(this.prototype);
  }

  /** Use {@link contextKey} to make a key. */
  constructor(name: string) {
    this.name = name;
  }
}

/**
 * The runtime lacks the async hooks that a feature needs. `withContextScoped` needs them for async
 * work, and `detectDeadlocks` always does.
 */
export class ContextUnavailableError extends Error {
  /** The name of the class. */
  override readonly name = 'ContextUnavailableError';
  /** A stable code by which to recognise this error. */
  readonly code = 'ERR_CONTEXT_UNAVAILABLE';
}

/** The value of every key in one scope. A nested scope gets a copy with its own value added. */
type Frame = ReadonlyMap<object, unknown>;

/**
 * All keys share one storage, and it is made only when first needed, because on Node 20 each
 * storage slows every promise in the process.
 */
let storage: AsyncLocalStorage<Frame> | undefined;
/** The current frame on a runtime with no `AsyncLocalStorage`. It can serve only sync work. */
let syncFrame: Frame | undefined;

/**
 * Makes a key under which {@link withContextScoped} can set a value of type `T`. `name` is only a
 * label for debugging.
 */
export function contextKey<T>(name: string): ContextKey<T> {
  checkString('name', name);
  return new ContextKey(name);
}

/**
 * Gives the value that the innermost {@link withContextScoped} has set for `key`, or `undefined` if
 * there is none.
 */
export function getContext<T>(key: ContextKey<T>): T | undefined {
  checkKey(key);
  // The cast is safe: only `withContextScoped` stores under this key, and it takes only a `T`.
  return currentFrame()?.get(key) as T | undefined;
}

/**
 * Runs `work` with `key` set to `value`, and gives its result. The value is visible to `work` and
 * to everything that it awaits or starts, but not to the caller.
 *
 * On a runtime without `AsyncLocalStorage`, sync work still runs, but async work rejects with
 * `ContextUnavailableError`.
 *
 * @example
 * ```ts
 * import { contextKey, getContext, withContextScoped } from 'foundation-utils';
 * declare function loadOrder(): Promise<void>;
 *
 * const requestId = contextKey<string>('request id');
 *
 * await withContextScoped(requestId, 'a41', async () => {
 *   await loadOrder();
 *   console.log(getContext(requestId)); // a41
 * });
 * ```
 */
export function withContextScoped<T, R>(
  key: ContextKey<T>,
  value: NoInfer<T>,
  work: () => R,
): Sequenced<false, R> {
  checkKey(key);
  checkFunction('work', work);
  const frame = new Map(currentFrame());
  frame.set(key, value);
  storage ??= createStorage();
  const result =
    storage === undefined ? runWithoutStorage(frame, work) : storage.run(frame, startWork, work);
  // The result is a promise exactly when `work` returns a thenable. `Sequenced` says the same, but
  // the compiler cannot connect the two.
  return result as Sequenced<false, R>;
}

function createStorage(): AsyncLocalStorage<Frame> | undefined {
  const Storage = asyncHooks()?.AsyncLocalStorage;
  return Storage === undefined ? undefined : new Storage();
}

function currentFrame(): Frame | undefined {
  return storage === undefined ? syncFrame : storage.getStore();
}

/**
 * Calls `work`, and subscribes to any thenable that it returns. A lazy thenable, such as a query
 * builder, starts only when its `then` is called, and that must happen inside the context too.
 */
function startWork(work: () => unknown): unknown {
  const result = work();
  return isThenable(result) ? Promise.resolve(result) : result;
}

function runWithoutStorage(frame: Frame, work: () => unknown): unknown {
  const message = 'Context cannot follow async work here: this runtime has no AsyncLocalStorage';
  if (isDeclaredAsync(work)) return Promise.reject(new ContextUnavailableError(message));
  const outer = syncFrame;
  syncFrame = frame;
  try {
    const result = work();
    if (!isThenable(result)) return result;
    // The work has started and cannot be stopped, so the error carries the promise of its outcome
    // as `cause`. Nobody has to look at that promise, so it must not become an unhandled rejection.
    const cause = Promise.resolve(result);
    cause.catch(noop);
    return Promise.reject(new ContextUnavailableError(message, { cause }));
  } finally {
    syncFrame = outer;
  }
}

function checkKey(key: unknown): void {
  if (key instanceof ContextKey) return;
  // Each copy of this package has its own storage, so a key from another copy would silently find
  // no value here.
  if (Object(key).constructor?.name === ContextKey.name) {
    throw new TypeError('This key is from another copy of foundation-utils: two copies are loaded');
  }
  throw wrongType('key', 'a key from contextKey()', key);
}
