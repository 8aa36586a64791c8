import { setCleanupObserver } from '../core/cleanup-observer.js';

/** Every instance that is watching. There are several only if `runMain` is called inside itself. */
const watchers = new Set<RunningCleanups>();

/** Keeps the labels of the async cleanups in the process that have started and not ended. */
export class RunningCleanups {
  readonly #running = new Set<{ readonly label: string }>();

  constructor() {
    watchers.add(this);
    setCleanupObserver((label, running) => {
      if (label === undefined) return;
      for (const watcher of watchers) watcher.#add(label, running);
    });
  }

  /** Each label once, the oldest cleanup first. */
  labels(): string[] {
    return [...new Set(Array.from(this.#running, ({ label }) => label))];
  }

  stopWatching(): void {
    watchers.delete(this);
    if (watchers.size === 0) setCleanupObserver(undefined);
  }

  #add(label: string, running: Promise<unknown>): void {
    const cleanup = { label };
    this.#running.add(cleanup);
    const remove = (): void => void this.#running.delete(cleanup);
    running.then(remove, remove);
  }
}
