import { setCleanupObserver } from '../core/cleanup-observer.js';
import { allErrors } from '../core/errors.js';

interface RunningCleanup {
  readonly label: string;
  /** The failure that its scope had met before it started. */
  readonly earlier: { readonly error: unknown } | undefined;
}

/** Every instance that is watching. There are several only if `runMain` is called inside itself. */
const watchers = new Set<RunningCleanups>();

/** Keeps track of the async cleanups in the process that have started and not ended. */
export class RunningCleanups {
  readonly #running = new Set<RunningCleanup>();

  constructor() {
    watchers.add(this);
    setCleanupObserver((label, running, earlier) => {
      if (label === undefined) return;
      for (const watcher of watchers) watcher.#add({ label, earlier }, running);
    });
  }

  /** Each label once, the oldest cleanup first. */
  labels(): string[] {
    return [...new Set(Array.from(this.#running, ({ label }) => label))];
  }

  /** The errors that scopes would throw once these cleanups had ended, each once. */
  pendingErrors(): unknown[] {
    const lists = Array.from(this.#running, ({ earlier }) =>
      earlier ? allErrors(earlier.error) : [],
    );
    return [...new Set(lists.flat())];
  }

  stopWatching(): void {
    watchers.delete(this);
    if (watchers.size === 0) setCleanupObserver(undefined);
  }

  #add(cleanup: RunningCleanup, running: Promise<unknown>): void {
    this.#running.add(cleanup);
    const remove = (): void => void this.#running.delete(cleanup);
    running.then(remove, remove);
  }
}
