// Every use of what pg and the modules around it keep private or leave out of their types is in
// this file, or is listed here. `pg-version.ts` refuses a pg that lacks any.
// `npm run test:integration` tries it on the lowest and the newest pg, and on pg-native.
//
// pg.Client
//   read:     _pulseQueryQueue (only that it exists),
//             connection, connectionParameters.query_timeout, sslNegotiation, processID, secretKey,
//             readyForQuery, _activeQuery, _queryQueue, _sentQueryQueue, _queryable, _ending
//   called:   getTransactionStatus, ref, unref
//   changed:  _ending is set and _queryQueue is emptied, when we close a connection
//   patched:  query and emit, on each client of ours
// pg-native's client
//   read:     native, namedQueries, _pipelineInFlight
//   called:   native.cancel, native.getTransactionStatus, _hasActiveQuery
// pg.Connection, which is a client's `connection`
//   read:     stream, parsedStatements
//   called:   connect, requestSsl, cancel, end; parse, bind, execute and flush in shared-trip.ts;
//             close in prepare-again.ts
//   events:   commandComplete, copyInResponse, errorMessage, notice, readyForQuery,
//             connect, sslconnect, error
//   patched:  stream.destroy with `pipeline`; stream.read and stream.write, in stall.ts;
//             emit, while shared-trip.ts waits for a reply; parse, in prepare-again.ts
//   changed:  the stream's `readable` listeners are removed, when we close a connection;
//             a name is deleted from parsedStatements, in prepare-again.ts
// A queued statement: pg.Query, pg-cursor, pg-query-stream or pg-copy-streams
//   read:     submit, text, name; a cursor's state, _cb and _portal; a query stream's cursor
//   called:   handleError
//   changed:  callback is set on a statement that we refuse
//   patched:  a cursor's read and close
// pg.Pool
//   read:     Client, _endCallback
//   changed:  _clients, ended
//   replaced: _isFull, newClient and _pulseQueue, in our subclass
// Knex
//   read:     __knexUid, which it sets on a client

import type { EventEmitter } from 'node:events';
import type { Duplex, Writable } from 'node:stream';
import pg from 'pg';
import { propertyOf } from '../../core/checks.js';
import { noop } from '../../core/sequence.js';
import { defineHidden } from '../../core/symbols.js';

/** A statement as pg queues it: its own `Query`, or a cursor, a stream or a COPY. */
export interface Statement extends Partial<EventEmitter & Writable> {
  handleError(error: unknown, connection: unknown): void;
  readonly submit?: unknown;
  readonly text?: unknown;
  readonly name?: unknown;
  callback?: unknown;
  /** A pg-cursor's state. It is `'idle'` between reads, and can also be during the first read. */
  readonly state?: string;
  /** The callback of a pg-cursor's read. */
  readonly _cb?: unknown;
  read?: (...args: unknown[]) => unknown;
  close?: (...args: unknown[]) => unknown;
  /** The cursor under a pg-query-stream. */
  readonly cursor?: Statement;
}

/** The protocol layer of the JavaScript client. It emits each message from the server. */
export interface Wire extends pg.Connection {
  /** The text of each prepared statement, by its name. */
  readonly parsedStatements?: Record<string, unknown>;
  connect(port: number | string, host?: string): void;
  parse(statement: { text: string }): void;
  bind(config: object): void;
  execute(config: object): void;
  close(target: object): void;
  requestSsl(): void;
  cancel(processID: unknown, secretKey: unknown): void;
}

interface Undeclared {
  readonly connection?: Wire;
  readonly native?: { cancel(done: () => void): void };
  /** pg-native's `parsedStatements`. */
  readonly namedQueries?: Record<string, unknown>;
  readonly connectionParameters?: { readonly query_timeout?: unknown };
  readonly sslNegotiation?: string;
  readonly processID?: number;
  readonly secretKey?: number;
  readonly readyForQuery?: boolean;
  readonly _activeQuery?: Statement | null;
  /** The statements that have not been sent yet. */
  readonly _queryQueue?: Statement[];
  /** With `pipeline`, the statements that have been sent behind the active one. */
  readonly _sentQueryQueue?: Statement[];
  readonly _pipelineInFlight?: boolean;
  readonly _queryable?: boolean;
  _ending?: boolean;
  _hasActiveQuery?(): unknown;
  getTransactionStatus?(): string | null;
  ref?(): void;
  unref?(): void;
}

/** A user's `Client` may be pg-native's or a fake, so every member is optional. */
function privatesOf(client: object): Undeclared {
  return client;
}

const MEMBERS_OF_EVERY_CLIENT = ['getTransactionStatus', '_queryQueue', '_queryable', '_ending'];
const JAVASCRIPT_MEMBERS = [
  'connection.stream',
  'connection.parsedStatements',
  'readyForQuery',
  'processID',
  'secretKey',
];
const NATIVE_MEMBERS = ['native.cancel', 'native.getTransactionStatus', '_hasActiveQuery'];

/** The first member that we rely on which a client that has logged in does not have, if any. */
export function missingClientMember(client: pg.Client): string | undefined {
  const isNative = privatesOf(client).native !== undefined;
  // This one is `undefined` between statements, so only its key can be looked for.
  if (!isNative && 'connection' in client && !('_activeQuery' in client)) return '_activeQuery';
  const paths = [...MEMBERS_OF_EVERY_CLIENT, ...(isNative ? NATIVE_MEMBERS : JAVASCRIPT_MEMBERS)];
  if (client.pipeline) paths.push(isNative ? '_pipelineInFlight' : '_sentQueryQueue');
  return paths.find((path) => path.split('.').reduce<unknown>(propertyOf, client) === undefined);
}

/** Whether the module is pg itself, of any version, and not a test's stand-in for it. */
export function isRealPg(): boolean {
  return typeof pg.Client === 'function' && '_pulseQueryQueue' in Object(pg.Client.prototype);
}

/**
 * Whether the client goes on after a value that it could not serialise. Before 8.22 pg then waits
 * for a reply that never comes. The nearest sign of that version is `pipeline`, which is new in
 * 8.23.
 */
export function survivesBadValues(client: pg.Client): boolean {
  return 'pipeline' in client;
}

export type ClientMethod = (...args: unknown[]) => unknown;

/** Sends each call of a client's method to `interceptor`, which is given the original to call. */
export function interceptMethod(
  client: pg.Client,
  name: 'query' | 'emit',
  interceptor: (original: ClientMethod, args: unknown[]) => unknown,
): void {
  const own: ClientMethod | undefined = Object.getOwnPropertyDescriptor(client, name)?.value;
  if (own === undefined) {
    // The inherited method is looked up at each call, so that a later patch of pg still applies.
    const inherited: Record<typeof name, ClientMethod> = Object.getPrototypeOf(client);
    defineHidden(client, name, (...args: unknown[]) => interceptor(inherited[name], args));
  } else {
    // The client's own method may be a test's spy. A proxy keeps the spy's properties readable.
    const apply = (_: unknown, _this: unknown, args: unknown[]): unknown => interceptor(own, args);
    defineHidden(client, name, new Proxy(own, { apply }));
  }
}

/**
 * With `pipeline`, pg reacts to a `query_timeout` by destroying the socket. This calls `takeOver`
 * first, and leaves the socket open if that returns `true`.
 */
export function interceptTimeoutCut(client: pg.Client, takeOver: () => boolean): void {
  const socket = socketOf(client);
  if (!client.pipeline || socket === undefined) return;
  const destroy = socket.destroy.bind(socket);
  socket.destroy = (error) => {
    // Node itself destroys a socket with an error, or after the other side has closed.
    const isByPg = error === undefined && !socket.readableEnded;
    return isByPg && takeOver() ? socket : destroy(error);
  };
}

/**
 * Calls `listener` whenever data is read from `socket` or written to it. Returns how to stop. It
 * patches those two methods, because a custom stream has no byte counters and a `data` listener
 * would change how the stream flows.
 */
export function onTraffic(socket: Duplex, listener: () => void): () => void {
  const originals = new Map<string, ClientMethod>();
  for (const name of ['read', 'write']) {
    const original: ClientMethod = Reflect.get(socket, name);
    originals.set(name, original);
    Reflect.set(socket, name, (...args: unknown[]): unknown => {
      const result = original.apply(socket, args);
      // `read` returns `null` when there was nothing to read.
      if (result !== null) listener();
      return result;
    });
  }
  return () => {
    for (const [name, original] of originals) Reflect.set(socket, name, original);
    originals.clear();
  };
}

/** The client's protocol layer. pg-native has none, and a fake client may have a stub. */
export function protocolOf(client: pg.Client): Wire | undefined {
  return socketOf(client) === undefined ? undefined : privatesOf(client).connection;
}

/** The client's socket. pg-native does not expose one. */
export function socketOf(client: pg.Client): Duplex | undefined {
  return privatesOf(client).connection?.stream;
}

/** As of the last reply: `'I'` outside a transaction, `'T'` in one, and `'E'` in a failed one. */
export function transactionStatus(client: pg.Client): string | null | undefined {
  return privatesOf(client).getTransactionStatus?.();
}

export function hasFailed(client: pg.Client): boolean {
  return privatesOf(client)._queryable === false;
}

export function isEnding(client: pg.Client): boolean {
  return privatesOf(client)._ending === true;
}

/** Whether a statement has been sent and not fully answered. It stays true if the socket closes. */
export function awaitsReply(client: pg.Client): boolean {
  const { native, readyForQuery } = privatesOf(client);
  if (native === undefined) return readyForQuery === false || isPipelining(client);
  return Boolean(privatesOf(client)._hasActiveQuery?.()) || transactionStatus(client) === null;
}

export function isPipelining(client: pg.Client): boolean {
  const { _sentQueryQueue, _pipelineInFlight } = privatesOf(client);
  return Boolean(_sentQueryQueue?.length) || _pipelineInFlight === true;
}

export function hasUnsentStatements(client: pg.Client): boolean {
  return Boolean(privatesOf(client)._queryQueue?.length);
}

/** It counts queued statements too, since pg calls one's callback before it sends the next. */
export function isBusy(client: pg.Client): boolean {
  return hasUnsentStatements(client) || isPipelining(client) || awaitsReply(client);
}

/**
 * The SQL of a statement, in any form that `query` takes, or `undefined` if it does not show any.
 */
export function textOf(client: pg.Client, statement: unknown): string | undefined {
  if (typeof statement === 'string') return statement;
  const { text, name, cursor }: Partial<Statement> = statement ?? {};
  const found = text ?? cursor?.text ?? preparedText(client, name);
  return typeof found === 'string' ? found : undefined;
}

/** The SQL that the client has prepared under `name`, if any. */
export function preparedText(client: pg.Client, name: unknown): unknown {
  const { connection, namedQueries } = privatesOf(client);
  return typeof name === 'string'
    ? (namedQueries ?? connection?.parsedStatements)?.[name]
    : undefined;
}

/** The SQL of the statement that the server is working on. pg-native hides it in a pipeline. */
export function activeText(client: pg.Client): string | undefined {
  return textOf(client, privatesOf(client)._activeQuery);
}

/** With `pipeline`, the SQL of each statement that has been sent behind the active one. */
export function pipelinedTexts(client: pg.Client): (string | undefined)[] {
  return privatesOf(client)._sentQueryQueue?.map((statement) => textOf(client, statement)) ?? [];
}

/**
 * Whether the active statement is waiting for the user to read a cursor, or to feed or read a COPY.
 */
export function waitsForUser(client: pg.Client, isCopyingIn: boolean): boolean {
  const active = privatesOf(client)._activeQuery;
  const socket = socketOf(client);
  if (!active || socket === undefined) return false;
  if (isCopyingIn) return !active.writableEnded && socket.writableLength === 0;
  const { state, _cb } = active.cursor ?? active;
  return (state === 'idle' && !_cb) || socket.readableLength > 0;
}

function isCursor(statement: Statement): boolean {
  return '_portal' in statement;
}

export function isQueryStream(statement: Statement): boolean {
  return statement.cursor !== undefined;
}

/**
 * Whether `statement` throws if it fails with no `error` listener. A cursor tells its reader
 * instead.
 */
export function throwsUnheardErrors(statement: Statement): boolean {
  return typeof statement.on === 'function' && !isCursor(statement);
}

/** If `statement` is a pg-cursor, passes the result of each of its `read` calls through `wrap`. */
export function wrapReads(statement: Statement, wrap: (result: unknown) => unknown): void {
  const read = isCursor(statement) ? statement.read?.bind(statement) : undefined;
  if (read !== undefined) statement.read = (...args) => wrap(read(...args));
}

/**
 * If `statement` is a pg-cursor or a query stream, has its `close` wait until `sent` resolves. A
 * cursor that is closed before it is sent does nothing, and then blocks the connection once it has
 * been.
 */
export function closeOnlyAfter(statement: Statement, sent: Promise<unknown>): void {
  const cursor = statement.cursor ?? statement;
  const close = isCursor(cursor) ? cursor.close?.bind(cursor) : undefined;
  if (close !== undefined) cursor.close = (...args) => sent.then(() => close(...args));
}

/** The message of pg's error for a `query_timeout`. That error has no code and no class. */
export const QUERY_TIMEOUT_MESSAGE = 'Query read timeout';

/** The client's `query_timeout`, or `Infinity`. */
export function queryTimeoutMs(client: pg.Client): number {
  return Number(privatesOf(client).connectionParameters?.query_timeout) || Infinity;
}

/**
 * Sets whether the client's socket keeps the process alive. A custom stream may offer no choice.
 */
export function keepProcessAlive(client: pg.Client, keeps: boolean): void {
  const socket = socketOf(client);
  if (socket !== undefined && !('unref' in socket)) return;
  if (keeps) privatesOf(client).ref?.();
  else privatesOf(client).unref?.();
}

/** Calls `listener` for each such message from the server, before any statement hears of it. */
export function onMessage<M>(
  client: pg.Client,
  name: 'commandComplete' | 'copyInResponse' | 'errorMessage' | 'notice' | 'readyForQuery',
  listener: (message: M) => void,
): void {
  // pg-mem's client has a `connection` that is no emitter.
  privatesOf(client).connection?.prependListener?.(name, listener);
}

/** Fails a statement that was never sent, as pg does on a closed client. */
export function failStatement(client: pg.Client, statement: Statement, error: unknown): void {
  process.nextTick(() => statement.handleError(error, privatesOf(client).connection));
}

/** Has pg refuse new statements, and fails those that it has not sent or is still sending. */
export function stopSending(client: pg.Client, error: Error): void {
  const fields = privatesOf(client);
  fields._ending = true;
  for (const queued of fields._queryQueue?.splice(0) ?? []) failStatement(client, queued, error);
  // pg-copy-streams throws from a socket listener if its COPY fails with data still to write.
  if (fields._activeQuery?.writable !== undefined) fields._activeQuery.destroy?.(error);
}

/** Sends Terminate without waiting for replies, where pg's own `end` would cut the socket. */
export function terminate(client: pg.Client, socket: Duplex): void {
  // An unread COPY TO has paused the socket, which would hide the server's close.
  if (socket.listenerCount('readable') > 0) socket.removeAllListeners('readable').resume();
  privatesOf(client).connection?.end();
}

/** Has libpq cancel the running statement, if this is a native client. */
export function cancelNatively(client: pg.Client): void {
  privatesOf(client).native?.cancel(noop);
}

/** Sends the client's CancelRequest over `stream`, with the client's TLS settings. */
export function sendCancel(client: pg.Client, stream: Duplex): void {
  const { sslNegotiation, processID, secretKey } = privatesOf(client);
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
  /** The open clients. We keep it up to date because monitoring tools read it. */
  _clients: pg.Client[];
  /** What `end` wants called once the pool has closed. */
  readonly _endCallback: () => void;
  ended: boolean;
}

/** The fields that pg.Pool's constructor sets, and its types leave out or make read-only. */
export function poolFields(pool: pg.Pool): PoolFields {
  return pool as pg.Pool & PoolFields;
}

/** How pg.Pool's `connect` takes its client. It has already turned its promise form into this. */
export type ConnectCallback = (
  error: unknown,
  client: pg.PoolClient | undefined,
  release: pg.PoolClient['release'],
) => void;

/** What a subclass of pg.Pool does in place of pg.Pool's own queue and list of idle clients. */
interface Lending {
  lend(pool: pg.Pool, callback: ConnectCallback): void;
  close(pool: pg.Pool, onClosed: () => void): void;
}

const REPLACED_METHODS = ['_isFull', 'newClient', '_pulseQueue'] as const;

/**
 * Has pg.Pool's `connect` and `end` use `lending`. A pool that is never full and has nothing idle
 * passes every `connect` to `newClient`, and then only `end` calls `_pulseQueue`.
 */
export function replaceLending(prototype: pg.Pool, lending: Lending): void {
  const replacements = {
    _isFull: () => false,
    newClient(this: pg.Pool, request: { callback: ConnectCallback }): void {
      lending.lend(this, request.callback);
    },
    _pulseQueue(this: pg.Pool): void {
      if (!this.ending) return;
      const fields = poolFields(this);
      lending.close(this, () => {
        fields.ended = true;
        fields._endCallback();
      });
    },
  };
  for (const name of REPLACED_METHODS) defineHidden(prototype, name, replacements[name]);
}

/** The first of the methods that we replace which pg.Pool's prototype does not have, if any. */
export function missingPoolMethod(prototype: pg.Pool): string | undefined {
  return REPLACED_METHODS.find((name) => !(name in prototype));
}
