import { noop } from './sequence.js';

/** All that wait on one signal. It is that signal's listener while there is any. */
class Watchers extends Set<() => void> {
  handleEvent(): void {
    for (const watcher of this) watcher();
  }
}

const watchersOf = new WeakMap<AbortSignal, Watchers>();

/**
 * Calls `watcher` when `signal` aborts, and returns the function that stops watching. Watchers of
 * one signal share a listener, since Node adds a listener in linear time and warns past ten.
 */
export function onAbort(signal: AbortSignal | undefined, watcher: () => void): () => void {
  if (signal === undefined) return noop;
  let watchers = watchersOf.get(signal);
  if (watchers === undefined) watchersOf.set(signal, (watchers = new Watchers()));
  if (watchers.size === 0) signal.addEventListener('abort', watchers);
  watchers.add(watcher);
  return () => {
    if (watchers.delete(watcher) && watchers.size === 0) {
      signal.removeEventListener('abort', watchers);
    }
  };
}

/** Runs `wait` with a controller of its own, which also aborts when `signal` does. */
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
