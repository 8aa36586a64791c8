import type * as AsyncHooks from 'node:async_hooks';
import { noop } from '../core/sequence.js';
import { inCurrentContext, type ContextRunner } from '../core/timer.js';

/**
 * Returns `node:async_hooks`, or `undefined` on a runtime without it. It is loaded at run time,
 * because a static import would break a bundle for the browser.
 */
export function asyncHooks(): typeof AsyncHooks | undefined {
  try {
    return globalThis.process?.getBuiltinModule?.('node:async_hooks');
  } catch {
    // Next.js's Edge runtime has this method, but it only throws.
    return undefined;
  }
}

/**
 * Returns a function that runs a task in the async context that is current now. A task that calls
 * `enterWith` does not change the context of later tasks.
 *
 * This is what `AsyncLocalStorage.snapshot()` is for, but a checkout with a sync `validate` hook
 * takes about 1.3 times as long with that as with an `AsyncResource` used directly.
 */
export function captureContext(): ContextRunner {
  const Resource = asyncHooks()?.AsyncResource;
  if (Resource === undefined) return inCurrentContext;
  const resource = new Resource('foundation-utils');
  try {
    runIsolated(resource, noop);
    return (task) => runIsolated(resource, task);
  } catch {
    // This runtime keeps the context in a private field, which `Object.create` does not inherit.
    // It also restores the context for each task, so the tasks can share the resource.
    return (task) => resource.runInAsyncScope(task);
  }
}

/**
 * Runs `task` in the context of `resource`, without letting it change that context. Before Node 24,
 * `enterWith` writes to the current resource, so each task gets a throwaway object that inherits
 * from the real one. With a new `AsyncResource` for each task instead, a checkout with a sync
 * `validate` hook takes about 1.25 times as long.
 */
function runIsolated<R>(resource: AsyncHooks.AsyncResource, task: () => R): R {
  const throwaway: AsyncHooks.AsyncResource = Object.create(resource);
  return throwaway.runInAsyncScope(task);
}
