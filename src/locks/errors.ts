import { labelOf, nextStep } from '../core/lock-observer.js';

/** The lock was not granted within `timeoutMs`. */
export class LockTimeoutError extends Error {
  override readonly name = 'LockTimeoutError';
  readonly code = 'ERR_LOCK_TIMEOUT';
}

export function lockTimeout(timeoutMs: number, name?: string): LockTimeoutError {
  const lock = labelOf('the lock', name);
  const advice = nextStep('trackGuards()');
  return new LockTimeoutError(`Timed out after ${timeoutMs} ms waiting for ${lock}${advice}`);
}

/** A holder left the mutex's value in doubt. `cause` is what it threw, or gave to `poison`. */
export class PoisonError extends Error {
  override readonly name = 'PoisonError';
  readonly code = 'ERR_LOCK_POISONED';
}
