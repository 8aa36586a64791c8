import type { AsyncLocalStorage } from 'node:async_hooks';
import { runHere, type Runner } from '../core/alarm.js';

/** Asked for at run time, since a static import would break a bundle for the browser. */
export function storageClass(): typeof AsyncLocalStorage | undefined {
  return globalThis.process?.getBuiltinModule?.('node:async_hooks')?.AsyncLocalStorage;
}

/** Gives a way to run later tasks in the async context that is current now. */
export function captureContext(): Runner {
  return storageClass()?.snapshot?.() ?? runHere;
}
