import { checkNumber, DURATION } from '../core/checks.js';
import { cleanupObserver } from '../core/cleanup-observer.js';
import { now } from '../core/clock.js';
import { waitFor } from '../core/wait.js';
import type { Outcome } from './cleanable.js';
import { CleanupTimeoutError } from './errors.js';

/** Options for the end of a scope. */
export interface CleanupOptions {
  /**
   * How long each async cleanup may take, in milliseconds. One that takes longer fails with
   * `CleanupTimeoutError`, and the next one starts. The default is `Infinity`.
   */
  cleanupTimeoutMs?: number | undefined;
}

/** Checks `cleanupTimeoutMs`, and returns it or its default. */
export function readCleanupTimeout({ cleanupTimeoutMs = Infinity }: CleanupOptions): number {
  checkNumber('cleanupTimeoutMs', cleanupTimeoutMs, DURATION);
  // Refuse it now. At the end of the scope, the error would keep a cleanup from being awaited.
  if (cleanupTimeoutMs !== Infinity && typeof setTimeout !== 'function') {
    throw new TypeError('cleanupTimeoutMs needs setTimeout, which this runtime lacks');
  }
  return cleanupTimeoutMs;
}

/**
 * Settles as `running` does, or rejects with `CleanupTimeoutError` after `timeoutMs`. With no limit
 * it touches neither the clock nor a timer. `labelOf` gives the step's name for messages.
 */
export function awaitCleanup(
  running: Promise<unknown>,
  timeoutMs: number,
  labelOf: () => string,
  outcomeSoFar: Outcome,
): Promise<unknown> {
  cleanupObserver?.(labelOf(), running, outcomeSoFar.ok ? undefined : outcomeSoFar);
  if (timeoutMs === Infinity) return running;
  const timeoutError = (): Error =>
    new CleanupTimeoutError(timeoutMs, labelOf(), { cause: running });
  return waitFor(running, undefined, now() + timeoutMs, timeoutError);
}
