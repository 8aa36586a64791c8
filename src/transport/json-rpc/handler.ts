import { checkFunction, checkKeys, checkNumber, checkString, limitOf } from '../../core/checks.js';
import { JsonRpcCodec, jsonResponse } from './codec.js';
import { Dispatcher, type JsonRpcMethod } from './dispatcher.js';
import { isMcp, mcpStatus } from './mcp.js';
import type { JsonRpcCall, JsonRpcResponse } from './messages.js';
import { DEFAULT_LIMITS, type Limits, parse } from './parser.js';
import type {
  AsyncProtocolHandler,
  ErrorListener,
  HandlerContext,
  UniversalRequest,
  UniversalResponse,
} from '../universal.js';

/** The options of {@link jsonRpcHandler}. */
export interface JsonRpcHandlerOptions {
  /**
   * Receives each error that is hidden from the client. The default is the server's `onError`, or
   * `console.error` if there is none.
   */
  onError?: ErrorListener | undefined;
  /** The most messages in one batch. The default is 1,000. */
  maxBatchSize?: number | undefined;
  /** How deeply arrays and objects may nest, counting the outermost. The default is 128. */
  maxDepth?: number | undefined;
  /** The `protocol` of the messages that it encodes. The default is `JSON-RPC`. */
  protocolName?: string | undefined;
}

/** Answers JSON-RPC calls, and encodes and decodes them for a client. */
export interface JsonRpcHandler extends AsyncProtocolHandler {
  readonly protocolName: string;
  /**
   * Answers a POST with 200, even if the response is a JSON-RPC error. A body that held only
   * notifications gets 202 and no body. Under MCP, a body of responses gets 202 too, and an error
   * that answers no request gets 400. Any other HTTP method gets 405. The promise resolves once
   * every method that was called has ended.
   */
  handleRequest(request: UniversalRequest, context?: HandlerContext): Promise<UniversalResponse>;
  /** Answers one body without HTTP, as over a WebSocket. Notifications alone give `undefined`. */
  handleText(body: string | Uint8Array): Promise<string | undefined>;
  /**
   * Encodes a call or a batch as a POST to the transport's `baseUrl`, with a new correlation id.
   */
  encodeRequest(request: JsonRpcCall | JsonRpcCall[]): UniversalRequest;
  /**
   * Decodes a call or a batch. One invalid member fails the whole batch; use `parseIncoming` to
   * keep the valid ones.
   */
  decodeRequest(universal: UniversalRequest): JsonRpcCall | JsonRpcCall[];
  /**
   * Encodes a response or a batch, or `undefined` as a 202. The correlation id is left empty, for
   * the server to fill.
   */
  encodeResponse(response: JsonRpcResponse | JsonRpcResponse[] | undefined): UniversalResponse;
  /**
   * Decodes a response or a batch. An empty body, which is the answer to notifications, gives
   * `undefined`. An event stream gives its one response, or an array if it has several. Like the
   * other methods that encode and decode, it throws a `ProtocolError` when it fails.
   */
  decodeResponse(universal: UniversalResponse): JsonRpcResponse | JsonRpcResponse[] | undefined;
}

class Handler extends JsonRpcCodec implements JsonRpcHandler {
  readonly #limits: Limits;
  readonly #dispatcher: Dispatcher;
  readonly #onError: ErrorListener | undefined;

  constructor(methods: Readonly<Record<string, JsonRpcMethod>>, options: JsonRpcHandlerOptions) {
    checkKeys('options', options, ['onError', 'maxBatchSize', 'maxDepth', 'protocolName']);
    const {
      maxBatchSize = DEFAULT_LIMITS.maxBatchSize,
      maxDepth = DEFAULT_LIMITS.maxDepth,
      onError,
      protocolName = 'JSON-RPC',
    } = options;
    checkNumber('maxBatchSize', maxBatchSize, limitOf(1));
    checkNumber('maxDepth', maxDepth, limitOf(1));
    checkString('protocolName', protocolName);
    if (onError !== undefined) checkFunction('onError', onError);
    const limits = { maxBatchSize, maxDepth };
    super(protocolName, limits);
    this.#limits = limits;
    this.#dispatcher = new Dispatcher(methods);
    this.#onError = onError;
  }

  async handleRequest(
    request: UniversalRequest,
    { signal, onError }: HandlerContext = {},
  ): Promise<UniversalResponse> {
    if (request.method.toUpperCase() !== 'POST') {
      return { ...jsonResponse(undefined, request), status: 405, headers: { allow: 'POST' } };
    }
    const parsed = parse(request.body, this.#limits, request.headers);
    const text = await this.#dispatcher.answer(
      parsed,
      { request, signal },
      this.#onError ?? onError,
    );
    if (text === undefined || !isMcp(request, this.protocolName)) {
      return jsonResponse(text, request);
    }
    const status = mcpStatus(parsed);
    return { ...jsonResponse(status === 202 ? undefined : text, request), status };
  }

  async handleText(body: string | Uint8Array): Promise<string | undefined> {
    return this.#dispatcher.answer(parse(body, this.#limits), {}, this.#onError);
  }
}

/**
 * A JSON-RPC 2.0 protocol handler for the own properties of `methods`. The calls of a batch run
 * concurrently, and an id is echoed character for character. A thrown `JsonRpcError` goes to the
 * client; any other throw is answered with -32603 and handed to `onError`.
 * @throws TypeError or RangeError for a bad method or option.
 */
export function jsonRpcHandler(
  methods: Readonly<Record<string, JsonRpcMethod>>,
  options: JsonRpcHandlerOptions = {},
): JsonRpcHandler {
  return new Handler(methods, options);
}
