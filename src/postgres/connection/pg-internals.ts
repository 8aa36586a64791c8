// Every use of what pg and the modules around it leave undeclared is in this file.
// `npm run test:integration` tries it on the lowest and the newest pg, and on pg-native.

import type { EventEmitter } from 'node:events';
import type { Duplex, Writable } from 'node:stream';
import pg from 'pg';
import { noop } from '../../core/sequence.js';

/** A statement as pg queues it: its own `Query`, or a cursor, a stream or a COPY. */
export interface Statement extends Partial<EventEmitter & Writable> {
  handleError(error: Error, connection: unknown): void;
  readonly submit?: unknown;
  readonly text?: unknown;
  callback?: unknown;
  /** A pg-cursor's. It is `'idle'` between reads, and may be during the first. */
  readonly state?: string;
  /** The callback of a pg-cursor's read. */
  readonly _cb?: unknown;
  read?: (...args: unknown[]) => unknown;
  /** The cursor under a pg-query-stream. */
  readonly cursor?: Statement;
}

/** The protocol layer of the JavaScript client. It emits each message from the server. */
interface Wire extends pg.Connection {
  connect(port: number | string, host?: string): void;
  requestSsl(): void;
  cancel(processID: unknown, secretKey: unknown): void;
}

interface Undeclared {
  readonly connection?: Wire;
  readonly native?: { cancel(done: () => void): void };
  readonly connectionParameters?: { readonly query_timeout?: unknown };
  readonly sslNegotiation?: string;
  readonly processID?: number;
  readonly secretKey?: number;
  readonly readyForQuery?: boolean;
  readonly _activeQuery?: Statement | null;
  /** Not yet sent. */
  readonly _queryQueue?: Statement[];
  /** With `pipeline`, sent behind the active statement. */
  readonly _sentQueryQueue?: Statement[];
  readonly _pipelineInFlight?: boolean;
  readonly _queryable?: boolean;
  _ending?: boolean;
  _hasActiveQuery?(): unknown;
  getTransactionStatus?(): string | null;
  ref?(): void;
  unref?(): void;
}

// A user's `Client` may be native or a fake, so every member is optional.
const peek = (client: object): Undeclared => client;

/** The client's socket. pg-native shows none. */
export function socketOf(client: pg.Client): Duplex | undefined {
  return peek(client).connection?.stream;
}

/** `'I'` outside a transaction, `'T'` in one, `'E'` in a failed one. It is stale while busy. */
export function transactionStatus(client: pg.Client): string | null | undefined {
  return peek(client).getTransactionStatus?.();
}

export function hasFailed(client: pg.Client): boolean {
  return peek(client)._queryable === false;
}

export function isEnding(client: pg.Client): boolean {
  return peek(client)._ending === true;
}

/** Whether a statement has been sent and not fully answered. It stays true if the socket closes. */
export function awaitsReply(client: pg.Client): boolean {
  const { native, readyForQuery } = peek(client);
  if (native === undefined) return readyForQuery === false || isPipelining(client);
  return Boolean(peek(client)._hasActiveQuery?.()) || transactionStatus(client) === null;
}

export function isPipelining(client: pg.Client): boolean {
  const { _sentQueryQueue, _pipelineInFlight } = peek(client);
  return Boolean(_sentQueryQueue?.length) || _pipelineInFlight === true;
}

/** Queued statements count: pg calls one statement's callback before it sends the next. */
export function isBusy(client: pg.Client): boolean {
  return Boolean(peek(client)._queryQueue?.length) || isPipelining(client) || awaitsReply(client);
}

/** Whether the active statement is a cursor between reads, or a COPY that awaits its owner. */
export function awaitsOwner(client: pg.Client, isCopyingIn: boolean): boolean {
  const active = peek(client)._activeQuery;
  const socket = socketOf(client);
  if (!active || socket === undefined) return false;
  if (isCopyingIn) return !active.writableEnded && socket.writableLength === 0;
  const { state, _cb } = active.cursor ?? active;
  return (state === 'idle' && !_cb) || socket.readableLength > 0;
}

/** Whether `statement` throws an error that nobody listens to. A cursor keeps it for its reader. */
export function throwsUnheardErrors(statement: Statement): boolean {
  return typeof statement.on === 'function' && !('_portal' in statement);
}

/** Passes what each `read` of a pg-cursor gives through `wrap`. */
export function wrapReads(statement: Statement, wrap: (result: unknown) => unknown): void {
  const read = '_portal' in statement ? statement.read?.bind(statement) : undefined;
  if (read !== undefined) statement.read = (...args) => wrap(read(...args));
}

/** The client's `query_timeout`, or `Infinity`. */
export function queryTimeoutMs(client: pg.Client): number {
  return Number(peek(client).connectionParameters?.query_timeout) || Infinity;
}

/** Whether the client's socket keeps the process alive. A custom stream may offer no choice. */
export function keepProcessAlive(client: pg.Client, keeps: boolean): void {
  const socket = socketOf(client);
  if (socket !== undefined && !('unref' in socket)) return;
  if (keeps) peek(client).ref?.();
  else peek(client).unref?.();
}

/** Calls `listener` for each such message from the server, before any statement hears of it. */
export function onMessage<M>(
  client: pg.Client,
  name: 'commandComplete' | 'copyInResponse' | 'errorMessage' | 'readyForQuery',
  listener: (message: M) => void,
): void {
  peek(client).connection?.prependListener(name, listener);
}

/** Fails a statement that was never sent, as pg does on a closed client. */
export function failStatement(client: pg.Client, statement: Statement, error: Error): void {
  process.nextTick(() => statement.handleError(error, peek(client).connection));
}

/** Has pg refuse new statements, and fails those that it has not sent or is still sending. */
export function stopSending(client: pg.Client, error: Error): void {
  const fields = peek(client);
  fields._ending = true;
  for (const queued of fields._queryQueue?.splice(0) ?? []) failStatement(client, queued, error);
  // pg-copy-streams throws from a socket listener if its COPY fails with data still to write.
  if (fields._activeQuery?.writable !== undefined) fields._activeQuery.destroy?.(error);
}

/** Sends Terminate without waiting for replies, where pg's own `end` would cut the socket. */
export function terminate(client: pg.Client, socket: Duplex): void {
  // An unread COPY TO has paused the socket, which would hide the server's close.
  if (socket.listenerCount('readable') > 0) socket.removeAllListeners('readable').resume();
  peek(client).connection?.end();
}

/** Has libpq cancel the running statement, if this is a native client. */
export function cancelNatively(client: pg.Client): void {
  peek(client).native?.cancel(noop);
}

/** Sends the client's CancelRequest over `stream`, with the client's TLS settings. */
export function sendCancel(client: pg.Client, stream: Duplex): void {
  const { sslNegotiation, processID, secretKey } = peek(client);
  const { host, port, ssl } = client;
  const config = { stream: () => stream, ssl, sslNegotiation };
  const wire = new pg.Connection(config) as Wire;
  const send = (): void => wire.cancel(processID, secretKey);
  wire.on('error', () => stream.destroy()).on('sslconnect', send);
  wire.on('connect', () => {
    if (!ssl) send();
    else if (sslNegotiation !== 'direct') wire.requestSsl();
  });
  if (host.startsWith('/')) wire.connect(`${host}/.s.PGSQL.${port}`);
  else wire.connect(port, host);
}

export function isLentToKnex(client: pg.Client): boolean {
  return '__knexUid' in client;
}

interface PoolFields {
  readonly Client: typeof pg.Client;
  readonly Promise: PromiseConstructor;
  /** Monitoring tools read it. */
  _clients: pg.Client[];
  ending: boolean;
  ended: boolean;
}

/** The fields that pg.Pool's constructor sets, and its types leave out or make read-only. */
export function poolFields(pool: pg.Pool): PoolFields {
  return pool as pg.Pool & PoolFields;
}
