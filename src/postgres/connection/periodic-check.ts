import { now } from '../../core/clock.js';
import { SystemTimer } from '../../core/timer.js';

interface Schedule {
  readonly everyMs: number;
  /** Whether the checks keep the process alive. */
  readonly keepsAlive: boolean;
}

/**
 * Settles as `work` does, and calls `check` at intervals until then. If `check` returns an error,
 * the checks stop and the promise rejects with that error. The work itself is not stopped.
 */
export function withPeriodicCheck<V>(
  work: Promise<V>,
  { everyMs, keepsAlive }: Schedule,
  check: () => Error | undefined,
): Promise<V> {
  return new Promise((resolve, reject) => {
    const timer = new SystemTimer(() => {
      const error = check();
      if (error === undefined) timer.fireBy(now() + everyMs);
      else reject(error);
    });
    timer.keepAlive(keepsAlive);
    timer.fireBy(now() + everyMs);
    void work.finally(() => timer.cancel()).then(resolve, reject);
  });
}
