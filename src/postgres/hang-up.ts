import { connect, type NetConnectOpts, Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { noop } from '../core/sequence.js';
import { isBusy, isLost, peek } from './client-state.js';

/** How long the server has to take its leave before the socket is cut. */
const GRACE_MS = 1000;
/** A cancel that overtakes its query does nothing, so it is repeated. */
const CANCEL_EVERY_MS = 20;
const CANCEL_REQUEST_CODE = 80877102;

/**
 * Closes a connection in whatever state it is, and never rejects. It waits for the server to close
 * its side, which a backend does only by exiting: so its locks and its place are free by then.
 */
export async function hangUp(client: pg.Client): Promise<void> {
  const socket = client.connection.stream;
  if (socket.destroyed) return;
  // What pg reports from here on is our own doing.
  client.removeAllListeners('error').on('error', noop);
  const cutOff = setTimeout(() => socket.destroy(), GRACE_MS);
  const closed = closing(socket);
  const lost = isLost(client);
  // The goodbye goes first, so that no query queued behind a cancelled one can run. On a busy or
  // failed client, pg's own `end` would cut the socket without waiting.
  if (lost || isBusy(client)) client.connection.end();
  else client.end(noop);
  // A backend reads nothing while it runs a query or waits for a lock.
  while (!lost && isBusy(client) && !socket.destroyed) {
    const request = requestCancel(client);
    if (request !== undefined) await Promise.race([closing(request), closed]);
    request?.destroy();
    await Promise.race([sleep(CANCEL_EVERY_MS, undefined, { ref: false }), closed]);
  }
  await closed;
  clearTimeout(cutOff);
}

function closing(socket: Duplex): Promise<void> {
  return new Promise((resolve) => socket.once('close', resolve));
}

/** Sends the protocol's CancelRequest, which needs no login and takes no connection slot. */
function requestCancel(client: pg.Client): Socket | undefined {
  const address = addressOf(client);
  if (address === undefined) return undefined;
  const { processID = 0, secretKey = 0 } = peek(client);
  const packet = Buffer.alloc(16);
  [16, CANCEL_REQUEST_CODE, processID, secretKey].forEach((word, index) => {
    packet.writeInt32BE(word | 0, 4 * index);
  });
  const request = connect(address).on('error', noop).resume();
  request.write(packet);
  return request;
}

/** The very server that the client reached, since a host name may stand for several. */
function addressOf(client: pg.Client): NetConnectOpts | undefined {
  if (client.host.startsWith('/')) return { path: `${client.host}/.s.PGSQL.${client.port}` };
  const socket = client.connection.stream;
  if (!(socket instanceof Socket) || socket.remotePort === undefined) return undefined;
  return { host: socket.remoteAddress, port: socket.remotePort };
}
