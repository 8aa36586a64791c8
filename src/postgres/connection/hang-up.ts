import { now } from '../../core/clock.js';
import { noop } from '../../core/sequence.js';
import { waitAtMost } from '../../core/wait.js';
import { requestCancel, routeOf, whenClosed } from './cancel.js';
import {
  awaitsOwner,
  awaitsReply,
  isPipelining,
  keepProcessAlive,
  socketOf,
  stopSending,
  terminate,
} from './pg-internals.js';
import type { Session } from './session.js';

/** How long a statement has to obey a cancel, which over TLS takes several round trips to send. */
const CANCEL_MS = 2000;
/** A cancel that overtakes its statement does nothing, so it is repeated at doubling intervals. */
const FIRST_PAUSE_MS = 20;
/** How long the server has to close its side before the socket is cut. */
const GRACE_MS = 1000;

/**
 * Closes a connection in whatever state it is, once, and never rejects. It waits for the server to
 * close its side, which a backend does only by exiting: so its locks and its slot are free by then.
 */
export function hangUp(session: Session): Promise<void> {
  if (session.closed !== undefined) return session.closed;
  let finish = noop;
  session.closed = new Promise((resolve) => (finish = resolve));
  close(session).then(finish, finish);
  return session.closed;
}

/**
 * With `pipeline`, pg answers a `query_timeout` by cutting the socket. The statement would run on,
 * and PgBouncer would forget how to cancel it, so this turns that cut into a hang-up.
 */
export function cancelBeforeCutting(session: Session): void {
  const socket = socketOf(session.client);
  if (!session.client.pipeline || socket === undefined) return;
  const destroy = socket.destroy.bind(socket);
  socket.destroy = (error) => {
    if (error !== undefined || socket.readableEnded || !isRunning(session)) return destroy(error);
    session.owningPool?.invalidate();
    void hangUp(session);
    return socket;
  };
}

async function close(session: Session): Promise<void> {
  const { client } = session;
  const socket = socketOf(client);
  stopSending(client, new Error('The connection was closed before this statement was sent'));
  session.notify();
  keepProcessAlive(client, true);
  // The cancel goes first: a running backend reads nothing, and PgBouncer forgets its key at the end.
  if (isRunning(session)) await cancelStatements(session);
  if (socket !== undefined && !socket.destroyed) {
    terminate(client, socket);
    await waitAtMost(whenClosed(socket), now() + GRACE_MS);
    socket.destroy(new Error('The server did not close the connection in time'));
  }
  await waitAtMost(new Promise((resolve) => client.end(resolve)), now() + GRACE_MS);
}

function isRunning({ client, replies }: Session): boolean {
  return isPipelining(client) || (awaitsReply(client) && !replies.isFailing);
}

async function cancelStatements(session: Session): Promise<void> {
  const { client, replies } = session;
  const route = session.route ?? routeOf(client);
  let deadline = now() + CANCEL_MS;
  for (let pauseMs = FIRST_PAUSE_MS; now() < deadline; pauseMs *= 2) {
    const answered = replies.count;
    await requestCancel(client, route, deadline);
    // A backend that waits for its client ignores a cancel, and reads the Terminate instead.
    if (awaitsOwner(client, replies.isCopyingIn)) return;
    // With the socket gone nothing will say whether it worked, so the second try is the last.
    const isBlind = session.isDisconnected;
    if (isBlind && pauseMs > FIRST_PAUSE_MS) return;
    await waitAtMost(isBlind ? new Promise(noop) : session.answered(), now() + pauseMs);
    if (!isRunning(session)) return;
    // Each pipelined statement needs a cancel of its own.
    if (replies.count > answered) [pauseMs, deadline] = [FIRST_PAUSE_MS / 2, now() + CANCEL_MS];
  }
}
