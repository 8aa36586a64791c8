import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type pg from 'pg';
import { waitAtMost } from '../../core/wait.js';
import { cancelNatively, sendCancel, socketOf } from './pg-internals.js';

/** Makes a stream, not yet connected, that leads where a client's own does. */
export type Route = () => Duplex | undefined;

/** The route of a connected client: its `stream` setting, or else the very address it reached. */
export function routeOf(client: pg.Client, stream?: unknown): Route | undefined {
  if (typeof stream === 'function') return () => stream({ ssl: client.ssl });
  const socket = socketOf(client);
  if (!(socket instanceof Socket)) return undefined;
  if (client.host.startsWith('/')) return () => new Socket();
  const { remoteAddress: host, remotePort: port } = socket;
  // The key must not go in plain text to a server that a stream unknown to us reaches over TLS.
  if (port === undefined || 'encrypted' in socket !== Boolean(client.ssl)) return undefined;
  return () => {
    const direct = new Socket();
    const connect = direct.connect.bind(direct);
    // A host name may stand for several servers. pg still checks the certificate against it.
    return Object.assign(direct, { connect: () => connect({ host, port }) });
  };
}

/**
 * Asks the server to cancel the client's running statement, and never rejects. It waits for the
 * other end to close, since PgBouncer drops a request whose sender has left.
 */
export async function requestCancel(
  client: pg.Client,
  route: Route | undefined,
  deadline: number,
): Promise<void> {
  let stream: Duplex | undefined;
  try {
    cancelNatively(client);
    stream = route?.();
    if (stream === undefined) return;
    const closed = whenClosed(stream);
    sendCancel(client, stream);
    await waitAtMost(closed, deadline);
  } catch {
    // The connection is closed all the same, which is all that can be done.
  } finally {
    stream?.destroy();
  }
}

export function whenClosed(stream: Duplex): Promise<void> {
  return new Promise((resolve) => (stream.destroyed ? resolve() : stream.once('close', resolve)));
}
