import { withPeriodicCheck } from './periodic-check.js';
import { onTraffic, socketOf, waitsForUser } from './pg-internals.js';
import type { Session } from './session.js';

const CHECK_EVERY_MS = 250;
/** This many checks in a row with no traffic, which is a second, make a stall. */
const STALLED_CHECKS = 4;

/** The cause of a stall, for error messages. */
export const LEFT_OPEN = 'a cursor, stream or COPY was left open';

/**
 * Settles as `work` does, but rejects if the active statement stalls: it spends a second waiting
 * for the user to read or write it, and so may never end. A statement that is only slow is waited
 * for.
 */
export function unlessStalled<V>(
  session: Session,
  work: Promise<V>,
  stalled: () => Error,
): Promise<V> {
  const { client, replies } = session;
  const socket = socketOf(client);
  if (socket === undefined) return work;
  let checks = 0;
  // The socket is patched only at the first check, since most statements end before it.
  let unpatchSocket: (() => void) | undefined;
  const stopWatching = (): void => unpatchSocket?.();
  work.then(stopWatching, stopWatching);
  return withPeriodicCheck(work, { everyMs: CHECK_EVERY_MS, keepsAlive: true }, () => {
    unpatchSocket ??= onTraffic(socket, () => (checks = 0));
    // A failed statement counts too: if it has the `rows` option, pg never ends its reply.
    const mayBeStalled = waitsForUser(client, replies.isCopyingIn) || replies.isFailing;
    checks = mayBeStalled ? checks + 1 : 0;
    if (checks <= STALLED_CHECKS) return undefined;
    stopWatching();
    return stalled();
  });
}
