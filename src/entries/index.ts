/// <reference lib="esnext.disposable" preserve="true" />

export * from './guards.js';
export type { WaitOptions } from '../core/wait.js';

export { runMain, type RunMainOptions } from '../main/run-main.js';

export { LockTimeoutError, PoisonError } from '../locks/errors.js';
export { KeyedMutex, type KeyedMutexGuard } from '../locks/keyed-mutex.js';
export { MutexGuard } from '../locks/mutex-guard.js';
export type { LockOptions } from '../locks/mutex-state.js';
export { Mutex, type MutexOptions } from '../locks/mutex.js';
export type { LockNameOptions } from '../locks/permits.js';
export { Semaphore, type SemaphoreGuard, type PermitOptions } from '../locks/semaphore.js';
export { type Lockable, SharedGuard } from '../locks/shared-guard.js';

export {
  type ContextKey,
  contextKey,
  ContextUnavailableError,
  getContext,
  withContextScoped,
} from '../context/context.js';
export { type ContextManager, MapContext } from '../context/map-context.js';

export {
  type DeadlockDetector,
  type DeadlockOptions,
  detectDeadlocks,
} from '../deadlocks/detector.js';
export { DeadlockError } from '../deadlocks/errors.js';

export * from '../pool/index.js';
