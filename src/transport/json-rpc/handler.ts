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
  /** Gets each error that no client sees. The default is the server's, else `console.error`. */
  onError?: ErrorListener | undefined;
  /** The most messages in one batch. The default is 1,000. */
  maxBatchSize?: number | undefined;
  /** The most nested arrays and objects, counting the outermost. The default is 128. */
  maxDepth?: number | undefined;
  /** The `protocol` of the messages that it encodes. The default is `JSON-RPC`. */
  protocolName?: string | undefined;
}

/** Answers JSON-RPC calls, and encodes and decodes them for a client. */
export interface JsonRpcHandler extends AsyncProtocolHandler {
  readonly protocolName: string;
  /**
   * Answers a POST with 200, JSON-RPC errors included, or with 202 and no body if it held only
   * notifications. Under MCP, responses get 202 too, and an error that answers no request gets
   * 400. Any other HTTP method gets 405. It resolves once every method has ended.
   */
  handleRequest(request: UniversalRequest, context?: HandlerContext): Promise<UniversalResponse>;
  /** Answers one body without HTTP, as over a WebSocket. Notifications alone give `undefined`. */
  handleText(body: string | Uint8Array): Promise<string | undefined>;
  /** A POST to the transport's `baseUrl`, with a new correlation id. */
  encodeRequest(request: JsonRpcCall | JsonRpcCall[]): UniversalRequest;
  /** One invalid member fails the whole batch. `parseIncoming` keeps the others. */
  decodeRequest(universal: UniversalRequest): JsonRpcCall | JsonRpcCall[];
  /** `undefined` becomes a 202. The correlation id is left empty, for the server to fill. */
  encodeResponse(response: JsonRpcResponse | JsonRpcResponse[] | undefined): UniversalResponse;
  /**
   * An empty body, the answer to notifications, gives `undefined`. An event stream gives its one
   * response, or an array of several. Like the other three, it fails with a `ProtocolError`.
   */
  decodeResponse(universal: UniversalResponse): JsonRpcResponse | JsonRpcResponse[] | undefined;
}

class Handler extends JsonRpcCodec implements JsonRpcHandler {
  readonly #limits: Limits;
  readonly #dispatcher: Dispatcher;
  readonly #onError: ErrorListener | undefined;

  constructor(methods: Readonly<Record<string, JsonRpcMethod>>, options: JsonRpcHandlerOptions) {
    checkKeys('options', options, ['onError', 'maxBatchSize', 'maxDepth', 'protocolName']);
    const { maxBatchSize = DEFAULT_LIMITS.maxBatchSize, maxDepth = DEFAULT_LIMITS.maxDepth } =
      options;
    const { onError, protocolName = 'JSON-RPC' } = options;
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
    if (text === undefined || !isMcp(request, this.protocolName))
      return jsonResponse(text, request);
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
