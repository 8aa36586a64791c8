import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type pg from 'pg';
import { waitAtMost } from '../../core/wait.js';
import { cancelNatively, sendCancel, socketOf } from './pg-internals.js';

/** Makes a stream, not yet connected, that leads to the same server as a client's own stream. */
export type Route = () => Duplex | undefined;

/**
 * The route of a connected client: its `stream` setting, or else the IP address that it reached.
 */
export function routeOf(client: pg.Client, stream?: unknown): Route | undefined {
  if (typeof stream === 'function') return () => stream({ ssl: client.ssl });
  const socket = socketOf(client);
  if (!(socket instanceof Socket)) return undefined;
  if (client.host.startsWith('/')) return () => new Socket();
  const { remoteAddress: host, remotePort: port } = socket;
  // If the socket is encrypted although `ssl` is off, a stream that we cannot copy has added the
  // TLS. A cancel request of ours would then send the secret key in plain text.
  const isEncrypted = 'encrypted' in socket;
  if (port === undefined || isEncrypted !== Boolean(client.ssl)) return undefined;
  return () => {
    const direct = new Socket();
    const connect = direct.connect.bind(direct);
    // The host name may resolve to several servers, so we connect to the address instead. pg still
    // checks the certificate against the name.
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
    // A cancel is only a best effort. The caller goes on to close the connection anyway.
  } finally {
    stream?.destroy();
  }
}

export function whenClosed(stream: Duplex): Promise<void> {
  return new Promise((resolve) => (stream.destroyed ? resolve() : stream.once('close', resolve)));
}
