import { labelOf, nextStep } from '../core/lock-observer.js';

/** A caller waited for a lock or for permits, and did not get them within `timeoutMs`. */
export class LockTimeoutError extends Error {
  /** The name of the class. */
  override readonly name = 'LockTimeoutError';
  /** A stable code by which to recognise this error. */
  readonly code = 'ERR_LOCK_TIMEOUT';
}

export function lockTimeout(timeoutMs: number, name?: string): LockTimeoutError {
  const lock = labelOf('the lock', name);
  const advice = nextStep('trackGuards()');
  return new LockTimeoutError(`Timed out after ${timeoutMs} ms waiting for ${lock}${advice}`);
}

/**
 * The mutex is poisoned: an earlier holder may have left its value half changed. `cause` is what
 * that holder threw, or gave to `poison`.
 */
export class PoisonError extends Error {
  /** The name of the class. */
  override readonly name = 'PoisonError';
  /** A stable code by which to recognise this error. */
  readonly code = 'ERR_LOCK_POISONED';
}
