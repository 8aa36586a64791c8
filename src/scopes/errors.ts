/**
 * An async cleanup outlasted `cleanupTimeoutMs`, and the scope went on without it. The cleanup is
 * not stopped: `cause` is the promise of its end.
 */
export class CleanupTimeoutError extends Error {
  override readonly name = 'CleanupTimeoutError';
  readonly code = 'ERR_CLEANUP_TIMEOUT';
  /** Which step it was, as in `step 2 ("database")`. Steps count from 1, in the order added. */
  readonly step: string;

  constructor(timeoutMs: number, step: string, options?: ErrorOptions) {
    super(`Timed out after ${timeoutMs} ms waiting to clean up ${step}`, options);
    this.step = step;
  }
}
