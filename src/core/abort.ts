import { propertyOf } from './checks.js';
import { noop } from './sequence.js';

/** The callbacks that watch one signal, and the one listener that calls them all. */
interface SharedListener {
  readonly watchers: Set<() => void>;
  /** It is on the signal only while there is at least one watcher. */
  readonly listener: () => void;
}

const sharedListeners = new WeakMap<AbortSignal, SharedListener>();

function sharedListenerOf(signal: AbortSignal): SharedListener {
  const existing = sharedListeners.get(signal);
  if (existing !== undefined) return existing;
  const watchers = new Set<() => void>();
  const listener = (): void => {
    for (const watcher of watchers) watcher();
  };
  const shared = { watchers, listener };
  sharedListeners.set(signal, shared);
  return shared;
}

/**
 * Calls `watcher` when `signal` aborts, and returns a function that stops watching. The watchers of
 * one signal share a listener, because Node takes linear time to add a listener and prints a
 * warning when a signal has more than ten.
 */
export function onAbort(signal: AbortSignal | undefined, watcher: () => void): () => void {
  if (signal === undefined) return noop;
  const { watchers, listener } = sharedListenerOf(signal);
  if (watchers.size === 0) signal.addEventListener('abort', listener);
  watchers.add(watcher);
  return () => {
    const wasWatching = watchers.delete(watcher);
    if (wasWatching && watchers.size === 0) signal.removeEventListener('abort', listener);
  };
}

/** Calls `wait` with a new controller, which `wait` may abort and which also follows `signal`. */
export async function withController<V>(
  signal: AbortSignal | undefined,
  wait: (controller: AbortController) => PromiseLike<V>,
): Promise<V> {
  signal?.throwIfAborted();
  const controller = new AbortController();
  const stopWatching = onAbort(signal, () => controller.abort(signal?.reason));
  try {
    return await wait(controller);
  } finally {
    stopWatching();
  }
}

/**
 * The signal's reason behind `error`, or else `error` itself. `fetch` and this package reject with
 * the reason as it is, but Node's own functions wrap it in an `AbortError`, as its `cause`.
 */
export function abortReasonOf(error: unknown): unknown {
  try {
    const isWrapper = propertyOf(error, 'name') === 'AbortError';
    return isWrapper ? (propertyOf(error, 'cause') ?? error) : error;
  } catch {
    // Anything can be thrown, even an object whose properties throw when they are read.
    return error;
  }
}
