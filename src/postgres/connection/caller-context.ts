import { AsyncResource } from 'node:async_hooks';
import type { ContextRunner } from '../../core/timer.js';

/**
 * Returns a function that runs a task in the async context of whoever is calling now. pg calls back
 * from its socket, whose context is that of whoever opened the connection: perhaps another tenant.
 */
export function callerContext(): ContextRunner {
  const resource = new AsyncResource('foundation-utils');
  return (task) => resource.runInAsyncScope(task);
}
