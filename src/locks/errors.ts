import { nextStep } from '../core/lock-observer.js';

/** The lock was not granted within `timeoutMs`. */
export class LockTimeoutError extends Error {
  override readonly name = 'LockTimeoutError';
  readonly code = 'ERR_LOCK_TIMEOUT';
}

/** How a message refers to a lock: its kind, then its name if it has one. */
export function label(kind: string, name: string | undefined): string {
  return name === undefined ? kind : `${kind} "${name}"`;
}

export function lockTimeout(timeoutMs: number, name?: string): LockTimeoutError {
  const lock = label('the lock', name);
  const advice = nextStep('trackGuards()');
  return new LockTimeoutError(`Timed out after ${timeoutMs} ms waiting for ${lock}${advice}`);
}

/** A holder left the mutex's value in doubt. `cause` is what it threw, or gave to `poison`. */
export class PoisonError extends Error {
  override readonly name = 'PoisonError';
  readonly code = 'ERR_LOCK_POISONED';
}
