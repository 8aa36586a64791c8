// The steps of closing a connection. Only `Session.close` runs them.

import type pg from 'pg';
import { now } from '../../core/clock.js';
import { noop } from '../../core/sequence.js';
import { waitAtMost } from '../../core/wait.js';
import { requestCancel, type Route, routeOf, whenClosed } from './cancel.js';
import {
  waitsForUser,
  awaitsReply,
  isPipelining,
  keepProcessAlive,
  socketOf,
  stopSending,
  terminate,
} from './pg-internals.js';
import type { Replies } from './replies.js';

/** How long a statement has to obey a cancel, which over TLS takes several round trips to send. */
const CANCEL_MS = 2000;
/** A cancel that overtakes its statement does nothing, so it is repeated at doubling intervals. */
const FIRST_PAUSE_MS = 20;
/**
 * How long the server has to answer a commit, and then to close its side before the socket is cut.
 */
const GRACE_MS = 1000;

/** The part of a `Session` that these steps read. */
interface Traffic {
  readonly client: pg.Client;
  readonly replies: Replies;
  readonly isDisconnected: boolean;
  readonly isCommitting: boolean;
  answered(): Promise<void>;
}

/**
 * Fails the statements that have not been sent, cancels any running statement that is not a commit,
 * and then says goodbye. It waits for the server to close its side, which a backend does only by
 * exiting, so that the backend's locks and its connection slot are free by the time this resolves.
 *
 * `onStopped` is called as soon as the client takes no more statements.
 */
export async function hangUp(
  traffic: Traffic,
  route: Route | undefined,
  onStopped: () => void,
): Promise<void> {
  const { client } = traffic;
  const socket = socketOf(client);
  stopSending(client, new Error('The connection was closed before this statement was sent'));
  onStopped();
  keepProcessAlive(client, true);
  // The cancel must come first. A backend that is running a statement does not read our goodbye,
  // and PgBouncer forgets the connection's cancel key once the connection has closed.
  if (isRunning(traffic)) await cancelStatements(traffic, route ?? routeOf(client));
  if (traffic.isCommitting) await waitAtMost(traffic.answered(), now() + GRACE_MS);
  if (socket !== undefined && !socket.destroyed) {
    terminate(client, socket);
    await waitAtMost(whenClosed(socket), now() + GRACE_MS);
    socket.destroy(new Error('The server did not close the connection in time'));
  }
  await endClient(client);
}

/** Closes a connection at once, without a word to the server. */
export async function cutOff(client: pg.Client): Promise<void> {
  const error = new Error('The connection was closed because the server did not answer');
  stopSending(client, error);
  socketOf(client)?.destroy(error);
  await endClient(client);
}

async function endClient(client: pg.Client): Promise<void> {
  await waitAtMost(new Promise((resolve) => client.end(resolve)), now() + GRACE_MS);
}

/** Whether the server may still be working on a statement. It is not if that has already failed. */
export function isRunning({ client, replies }: Traffic): boolean {
  return isPipelining(client) || (awaitsReply(client) && !replies.isFailing);
}

/**
 * Cancels the running statements, but never a commit. A cancel would end the commit's wait for a
 * synchronous standby, and the server would then report success for a transaction that a failover
 * loses.
 */
async function cancelStatements(traffic: Traffic, route: Route | undefined): Promise<void> {
  const { client, replies } = traffic;
  let deadline = now() + CANCEL_MS;
  let pauseMs = FIRST_PAUSE_MS;
  while (now() < deadline && !traffic.isCommitting) {
    const repliesBefore = replies.count;
    await requestCancel(client, route, deadline);
    // A backend that is waiting for its client ignores a cancel, but does read the goodbye.
    if (waitsForUser(client, replies.isCopyingIn)) return;
    // Once the socket is gone no reply can tell us that a cancel worked, so we stop after two.
    const { isDisconnected } = traffic;
    if (isDisconnected && pauseMs > FIRST_PAUSE_MS) return;
    await waitAtMost(isDisconnected ? new Promise(noop) : traffic.answered(), now() + pauseMs);
    if (!isRunning(traffic)) return;
    if (replies.count > repliesBefore) {
      // One statement has ended and the next in the pipeline is running. It needs its own cancel.
      pauseMs = FIRST_PAUSE_MS;
      deadline = now() + CANCEL_MS;
    } else {
      pauseMs *= 2;
    }
  }
}
