import { checkFunction, checkKeys, checkNumber, checkObject, limitOf } from '../../core/checks.js';
import { DEFAULT_MAX_BODY_BYTES, discardBody, readBody } from '../streams/body.js';
import { checkBytes, entriesOf } from '../checks.js';
import { checkHeader, endToEndHeaders, readHeaders } from '../headers/fields.js';
import { INTERNAL_ERROR, isJsonRpcError } from '../json-rpc/error.js';
import { JSONRPC_VERSION } from '../json-rpc/messages.js';
import { answerPreflight, originSet, addCorsHeaders } from './cors.js';
import { CORRELATION_HEADER, newCorrelationId, PROTOCOL_HEADER } from '../headers/protocol.js';
import { reportError } from '../report-error.js';
import { ProtocolRouter } from './router.js';
import type {
  AsyncProtocolHandler,
  ErrorListener,
  ProtocolHandlerFn,
  UniversalRequest,
  UniversalResponse,
} from '../universal.js';

/**
 * The options of {@link createUniversalServer}, which set its size limit, the pages that may call
 * it and where its errors go.
 */
export interface UniversalServerOptions {
  /** The size limit for a request body. A longer one gets 413. The default is 4 MiB. */
  maxBodyBytes?: number | undefined;
  /** The origins whose pages may call. Any other `Origin` gets 403. The default is none. */
  allowedOrigins?: readonly string[] | undefined;
  /** Receives each error that is hidden from the client. The default is `console.error`. */
  onError?: ErrorListener | undefined;
}

type Handlers = Readonly<Record<string, AsyncProtocolHandler | ProtocolHandlerFn>>;

/**
 * Sent when we stop partway through a request body, because the connection can then carry no
 * further request. It is not sent for a body that we never began to read. The host server drains
 * that one, and closing would only cut off the client's upload.
 */
const CLOSE_CONNECTION = { connection: 'close' };

function json(status: number, value: unknown, headers?: Record<string, string>): Response {
  const init = { status, headers: { 'content-type': 'application/json', ...headers } };
  return new Response(JSON.stringify(value), init);
}

function toResponse(response: UniversalResponse, protocol: string): Response {
  checkObject("The handler's response", response);
  const { status, body } = response;
  checkBytes("The response's body", body);
  if (!(status >= 200 && status <= 599)) {
    throw new RangeError("The response's status must be from 200 to 599");
  }
  const headers = endToEndHeaders(response.headers);
  headers.set(PROTOCOL_HEADER, protocol);
  // For a status such as 204, `Response` throws for any body but `null`, even an empty one.
  return new Response(body.byteLength === 0 ? null : body, { status, headers: [...headers] });
}

class UniversalServer {
  readonly #router = new ProtocolRouter();
  /** The protocol at each path. */
  readonly #protocols = new Map<string, string>();
  /** The server's own fixed answers, by path. */
  readonly #pages = new Map<string, unknown>();
  readonly #origins: Set<string>;
  readonly #maxBodyBytes: number;
  readonly #onError: ErrorListener | undefined;

  constructor(handlers: Handlers, options: UniversalServerOptions) {
    checkKeys('options', options, ['maxBodyBytes', 'allowedOrigins', 'onError']);
    const { maxBodyBytes = DEFAULT_MAX_BODY_BYTES, allowedOrigins = [], onError } = options;
    checkNumber('maxBodyBytes', maxBodyBytes, limitOf(0));
    if (onError !== undefined) checkFunction('onError', onError);
    this.#origins = originSet(allowedOrigins);
    this.#maxBodyBytes = maxBodyBytes;
    this.#onError = onError;

    const protocols: string[] = [];
    const endpoints: Record<string, string> = {};
    this.#pages.set('/health', { status: 'healthy' });
    this.#pages.set('/discovery', { protocols, endpoints });
    for (const [protocol, handler] of entriesOf('handlers', handlers)) {
      const path = `/${protocol.toLowerCase().replace(/[^a-z0-9]/g, '')}`;
      if (path === '/' || this.#pages.has(path) || this.#protocols.has(path)) {
        throw new RangeError(`The protocol "${protocol}" cannot have the path ${path}: rename it`);
      }
      checkHeader(PROTOCOL_HEADER, protocol);
      this.#router.register(protocol, handler);
      this.#protocols.set(path, protocol);
      protocols.push(protocol);
      endpoints[protocol] = path;
    }
  }

  async respond(request: Request): Promise<Response> {
    const correlationId = request.headers.get(CORRELATION_HEADER) || newCorrelationId();
    const origin = request.headers.get('origin');
    let response: Response;
    if (origin === null) {
      response = await this.#route(request, correlationId);
    } else if (this.#origins.has(origin)) {
      response = answerPreflight(request) ?? (await this.#route(request, correlationId));
      addCorsHeaders(origin, response);
    } else {
      response = json(403, { error: 'This origin is not in allowedOrigins' });
    }
    if (!request.bodyUsed) discardBody(request);
    response.headers.set(CORRELATION_HEADER, correlationId);
    response.headers.append('vary', 'origin');
    if (request.method !== 'HEAD') return response;
    return new Response(null, { status: response.status, headers: response.headers });
  }

  async #route(request: Request, correlationId: string): Promise<Response> {
    const { method } = request;
    const { pathname, search } = new URL(request.url);
    const path = pathname.endsWith('/') ? pathname.slice(0, -1) : pathname;
    const protocol = this.#protocols.get(path);
    if (protocol === undefined) return this.#servePage(method, path);

    const body = await this.#readRequestBody(request);
    if (!ArrayBuffer.isView(body)) return body;
    const headers = Object.fromEntries(readHeaders(request.headers));
    const universal = { method, uri: pathname + search, headers, body, protocol, correlationId };
    return this.#handle(universal, request.signal).catch((error: unknown) =>
      this.#internalError(error, universal),
    );
  }

  #servePage(method: string, path: string): Response {
    const page = this.#pages.get(path);
    if (page === undefined) return json(404, { error: 'Not found; /discovery lists the paths' });
    if (method === 'GET' || method === 'HEAD') return json(200, page);
    return json(405, { error: 'Method not allowed' }, { allow: 'GET, HEAD' });
  }

  /** Reads the request body, or returns the error response to send if it cannot be read. */
  async #readRequestBody(request: Request): Promise<Uint8Array | Response> {
    const limit = this.#maxBodyBytes;
    const declared = Number(request.headers.get('content-length'));
    const tooLong = { error: `The body is past the limit of ${limit} bytes` };
    // Check the declared length before touching `request.body`. On Node, that getter starts the
    // read, and the host server can then no longer drain the body.
    if (declared > limit) return json(413, tooLong);
    if (request.bodyUsed || request.body?.locked) return this.#refuseConsumedBody();
    try {
      const body = await readBody(request, limit, request.signal);
      if (body === undefined) return json(413, tooLong, CLOSE_CONNECTION);
      // If Node middleware such as `express.json()` has already read the body, it looks empty here.
      const isMissing = body.length === 0 && declared > 0 && request.body !== null;
      return isMissing ? this.#refuseConsumedBody() : body;
    } catch {
      // The client hung up. That is not the server's fault, so `onError` is not told.
      return json(400, { error: 'The body broke off before its end' }, CLOSE_CONNECTION);
    }
  }

  #refuseConsumedBody(): Response {
    const data = 'The request body was read before it reached the server; remove the body parser';
    reportError(this.#onError, new TypeError(data), {});
    return json(500, { jsonrpc: JSONRPC_VERSION, error: { ...INTERNAL_ERROR, data }, id: null });
  }

  async #handle(request: UniversalRequest, signal: AbortSignal): Promise<Response> {
    const { protocol } = request;
    const context = { signal, onError: this.#onError };
    try {
      return toResponse(await this.#router.routeRequest(request, context), protocol);
    } catch (error) {
      if (!isJsonRpcError(error)) throw error;
      return json(400, { jsonrpc: JSONRPC_VERSION, error, id: null });
    }
  }

  #internalError(error: unknown, request: UniversalRequest): Response {
    reportError(this.#onError, error, { request });
    return json(500, { error: 'Internal server error' });
  }
}

/**
 * Makes an HTTP server's request handler that serves several protocols at one address. It is a
 * function from `Request` to `Response`, which Deno, Bun and workers take as it is, and Node takes
 * through an adapter.
 *
 * Each protocol is served at a path made of the letters and digits of its name, in lower case, with
 * or without a trailing slash: `JSON-RPC` is at `/jsonrpc`. The server also answers `/health` and
 * `/discovery`. Every response carries `x-correlation-id`. If a handler throws, the client gets a
 * 500 that reveals nothing of the error, or a 400 if the error is a `JsonRpcError`.
 * @throws TypeError or RangeError for a bad handler or option, or two protocols at one path.
 * @example
 * ```ts
 * import { serve } from '@hono/node-server';
 * import { createUniversalServer, jsonRpcHandler } from 'foundation-utils/transport';
 *
 * const server = createUniversalServer({ 'JSON-RPC': jsonRpcHandler({ ping: () => 'pong' }) });
 * serve({ fetch: server, hostname: '127.0.0.1', port: 8080 });
 * ```
 */
export function createUniversalServer(
  handlers: Readonly<Record<string, AsyncProtocolHandler | ProtocolHandlerFn>>,
  options: UniversalServerOptions = {},
): (request: Request) => Promise<Response> {
  const server = new UniversalServer(handlers, options);
  return (request) => server.respond(request);
}
