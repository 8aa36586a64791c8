import { now } from '../../core/clock.js';
import { SystemTimer } from '../../core/timer.js';

const CHECK_EVERY_MS = 1000;

/**
 * Settles as `reply` does, but rejects with `overdue()` if that takes longer than `limitMs`.
 *
 * It counts checks instead of reading the clock. After a blocked event loop, timers run before sockets
 * are read, so by the clock a reply that came in good time would seem to be missing.
 */
export function unlessOverdue<V>(
  reply: Promise<V>,
  limitMs: number,
  overdue: () => Error,
): Promise<V> {
  return new Promise((resolve, reject) => {
    let checksLeft = Math.ceil(limitMs / CHECK_EVERY_MS);
    const timer = new SystemTimer(() => {
      checksLeft--;
      if (checksLeft > 0) timer.fireBy(now() + CHECK_EVERY_MS);
      else reject(overdue());
    });
    timer.keepAlive(false);
    timer.fireBy(now() + CHECK_EVERY_MS);
    void reply.finally(() => timer.cancel()).then(resolve, reject);
  });
}
