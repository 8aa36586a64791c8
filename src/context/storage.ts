import type * as AsyncHooks from 'node:async_hooks';
import { runHere, type Runner } from '../core/timer.js';

/** Asked for at run time, since a static import would break a bundle for the browser. */
export function asyncHooks(): typeof AsyncHooks | undefined {
  return globalThis.process?.getBuiltinModule?.('node:async_hooks');
}

/** Gives a way to run later tasks in the async context that is current now. */
export function captureContext(): Runner {
  const Resource = asyncHooks()?.AsyncResource;
  if (Resource === undefined) return runHere;
  // `AsyncLocalStorage.snapshot` does the same, at several times the cost for each task.
  const resource = new Resource('foundation-utils');
  return (task) => resource.runInAsyncScope(task);
}
