import type { WaitOptions } from '../core/wait.js';

/** A request in any protocol. */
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
  /** Ties a response, and the log lines on both sides, to this request. */
  correlationId: string;
}

/** A response in any protocol. */
export interface UniversalResponse {
  /** The HTTP status. */
  status: number;
  headers: Record<string, string>;
  body: Uint8Array;
  protocol: string;
  correlationId: string;
}

/** Carries requests to a peer. */
export interface Transport {
  /** Resolves to the peer's response, or rejects with a `TransportError`. */
  send(request: UniversalRequest, options?: WaitOptions): Promise<UniversalResponse>;
  /** Resolves if the peer can be reached and is well, and rejects if not. */
  healthCheck(options?: WaitOptions): Promise<void>;
}

/**
 * Translates one protocol's messages to and from the universal form. A method that fails throws.
 */
export interface ProtocolHandler<Req, Res> {
  readonly protocolName: string;
  encodeRequest(request: Req): UniversalRequest;
  decodeRequest(universal: UniversalRequest): Req;
  encodeResponse(response: Res): UniversalResponse;
  decodeResponse(universal: UniversalResponse): Res;
}

/**
 * Receives an error that is hidden from the client. `source` has the request and the JSON-RPC
 * method, where they are known.
 */
export type ErrorListener = (
  error: unknown,
  source: { readonly request?: UniversalRequest | undefined; readonly method?: string },
) => unknown;

/** What a server hands to a handler beside the request. */
export interface HandlerContext {
  /** Aborts when the client goes away, on runtimes that report it. */
  readonly signal?: AbortSignal | undefined;
  /** The server's `onError`, for errors that the handler hides from the client. */
  readonly onError?: ErrorListener | undefined;
}

/** Answers a request with a response, or with a promise of one. */
export type ProtocolHandlerFn = (
  request: UniversalRequest,
  context: HandlerContext,
) => UniversalResponse | PromiseLike<UniversalResponse>;

/** Answers the requests of one protocol. */
export interface AsyncProtocolHandler {
  /** Only a label. A router uses the name under which the handler was registered. */
  readonly protocolName?: string;
  handleRequest: ProtocolHandlerFn;
}
