import type { WaitOptions } from '../core/wait.js';

/**
 * A request as a plain object with a body of bytes, whatever its protocol. A transport sends one,
 * and a handler receives one.
 */
export interface UniversalRequest {
  /** The HTTP method, such as `POST`. */
  method: string;
  /** A URL, or a path and query. */
  uri: string;
  /** Names may be in any letter case. This package writes its own in lower case. */
  headers: Record<string, string>;
  body: Uint8Array;
  /** The name that a router looks up, such as `MCP`. */
  protocol: string;
  /**
   * Ties a response, and the log lines on both sides, to this request. `HttpTransport` sends it as
   * `x-correlation-id`, unless `headers` has one.
   */
  correlationId: string;
}

/**
 * A response as a plain object with a body of bytes, whatever its protocol. A handler returns one,
 * and a transport resolves to one.
 */
export interface UniversalResponse {
  /** The HTTP status. */
  status: number;
  headers: Record<string, string>;
  body: Uint8Array;
  protocol: string;
  correlationId: string;
}

/**
 * Sends requests to a peer and brings back its responses. `HttpTransport` is one, and you can
 * implement it to use another medium.
 */
export interface Transport {
  /** Resolves to the peer's response, or rejects with a `TransportError`. */
  send(request: UniversalRequest, options?: WaitOptions): Promise<UniversalResponse>;
  /** Resolves if the peer can be reached and is well, and rejects if not. */
  healthCheck(options?: WaitOptions): Promise<void>;
}

/**
 * A codec, which translates the messages of one protocol to and from {@link UniversalRequest} and
 * {@link UniversalResponse}. Each method throws if it cannot.
 */
export interface ProtocolHandler<Req, Res> {
  readonly protocolName: string;
  encodeRequest(request: Req): UniversalRequest;
  decodeRequest(universal: UniversalRequest): Req;
  encodeResponse(response: Res): UniversalResponse;
  decodeResponse(universal: UniversalResponse): Res;
}

/**
 * The type of an `onError` option, which receives the errors that are hidden from the client so
 * that you can log them. `source` has the request and the JSON-RPC method, where they are known.
 */
export type ErrorListener = (
  error: unknown,
  source: { readonly request?: UniversalRequest | undefined; readonly method?: string },
) => unknown;

/**
 * The second argument of a handler, which tells it when the client has left and where to report
 * errors.
 */
export interface HandlerContext {
  /** Aborts when the client goes away, on runtimes that report it. */
  readonly signal?: AbortSignal | undefined;
  /** The server's `onError`, for errors that the handler hides from the client. */
  readonly onError?: ErrorListener | undefined;
}

/**
 * A function that serves one protocol for a server or a router. It answers a request with a
 * response, or with a promise of one.
 */
export type ProtocolHandlerFn = (
  request: UniversalRequest,
  context: HandlerContext,
) => UniversalResponse | PromiseLike<UniversalResponse>;

/**
 * An object that serves one protocol for a server or a router, through its `handleRequest` method.
 */
export interface AsyncProtocolHandler {
  /** Only a label. A router uses the name under which the handler was registered. */
  readonly protocolName?: string;
  handleRequest: ProtocolHandlerFn;
}
