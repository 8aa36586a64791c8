import { withPeriodicCheck } from '../connection/periodic-check.js';

const CHECK_EVERY_MS = 1000;

/**
 * Settles as `reply` does, but rejects with `overdue()` if that takes longer than `limitMs`.
 *
 * It counts checks instead of reading the clock. After a blocked event loop, timers run before
 * sockets are read, so by the clock a reply that came in good time would seem to be missing.
 */
export function unlessOverdue<V>(
  reply: Promise<V>,
  limitMs: number,
  overdue: () => Error,
): Promise<V> {
  let checksLeft = Math.ceil(limitMs / CHECK_EVERY_MS);
  return withPeriodicCheck(reply, { everyMs: CHECK_EVERY_MS, keepsAlive: false }, () => {
    checksLeft--;
    return checksLeft > 0 ? undefined : overdue();
  });
}
