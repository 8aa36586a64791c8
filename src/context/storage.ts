import type * as AsyncHooks from 'node:async_hooks';
import { noop } from '../core/sequence.js';
import { inCurrentContext, type ContextRunner } from '../core/timer.js';

/** Asked for at run time, since a static import would break a bundle for the browser. */
export function asyncHooks(): typeof AsyncHooks | undefined {
  return globalThis.process?.getBuiltinModule?.('node:async_hooks');
}

/** Gives a way to run later tasks in the async context that is current now. */
export function captureContext(): ContextRunner {
  const Resource = asyncHooks()?.AsyncResource;
  if (Resource === undefined) return inCurrentContext;
  // `AsyncLocalStorage.snapshot` does the same, at several times the cost for each task.
  const resource = new Resource('foundation-utils');
  // Before Node 24, `enterWith` writes to the current resource, so each task gets an object of its
  // own that inherits from it. A new `AsyncResource` would cost four times as much.
  const isolated: ContextRunner = (task) => {
    const scope: typeof resource = Object.create(resource);
    return scope.runInAsyncScope(task);
  };
  try {
    isolated(noop);
    return isolated;
  } catch {
    // A runtime that keeps the context in a private field restores it for each task.
    return (task) => resource.runInAsyncScope(task);
  }
}
