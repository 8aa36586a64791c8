import { checkFunction, checkKeys, checkNumber, checkString, limitOf } from '../../core/checks.js';
import type { StreamingResponse } from '../client/response-stream.js';
import { DEFAULT_MAX_BODY_BYTES } from '../streams/body.js';
import { JsonRpcCodec, jsonResponse } from './codec.js';
import { Dispatcher, type JsonRpcMethod } from './dispatcher.js';
import { isMcp, mcpStatus } from './mcp.js';
import type { JsonRpcCall, JsonRpcMessage, JsonRpcResponse } from './messages.js';
import { DEFAULT_LIMITS, type Limits, parse } from './parser.js';
import type {
  AsyncProtocolHandler,
  ErrorListener,
  HandlerContext,
  UniversalRequest,
  UniversalResponse,
} from '../universal.js';

/** The options of {@link jsonRpcHandler}, which set its limits and where its errors go. */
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
  /**
   * The size limit of `decodeStream`, for one event or for a plain JSON body. A stream as a whole
   * has no limit. The default is 4 MiB.
   */
  maxEventBytes?: number | undefined;
  /** The `protocol` of the messages that it encodes. The default is `JSON-RPC`. */
  protocolName?: string | undefined;
}

/**
 * What {@link jsonRpcHandler} returns. A server uses it to answer JSON-RPC calls, and a client uses
 * it as a codec, to encode calls and decode their responses.
 */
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
   * Decodes the response or batch in what `send` resolves to. The answer to notifications gives
   * `undefined`: that is an empty body, or a 202 with no JSON-RPC in it. An event stream gives its
   * one response, or an array if it has several. An error with no `id` gets an id of `null`.
   * @throws ProtocolError if the body cannot be read, or is an event stream with no response.
   */
  decodeResponse(universal: UniversalResponse): JsonRpcResponse | JsonRpcResponse[] | undefined;
  /**
   * Gives the JSON-RPC messages of a streaming response as they arrive: responses, and the server's
   * own requests and notifications. `response` is what `HttpTransport.stream` resolves to. It may
   * be an event stream or a plain JSON body, and a batch is given one message at a time.
   *
   * The response is disposed when the loop ends, however it ends. A stream may end after
   * notifications alone, so check that your answer came.
   *
   * The loop throws a `ProtocolError` for an event past `maxEventBytes`, a damaged response, or an
   * event stream with no message at all. It throws a `TransportError` for a timeout or a broken
   * connection.
   * @throws TypeError if `response` is not a streaming response.
   * @example
   * ```ts
   * import { HttpTransport, jsonRpcHandler, JsonRpcRequest } from 'foundation-utils/transport';
   *
   * const headers = { accept: 'application/json, text/event-stream' };
   * const http = new HttpTransport({ baseUrl: 'http://127.0.0.1:8080/mcp', headers });
   * const codec = jsonRpcHandler({});
   *
   * const request = codec.encodeRequest(JsonRpcRequest.create(1, 'tools/call', { name: 'build' }));
   * for await (const message of codec.decodeStream(await http.stream(request))) {
   *   if ('method' in message) console.log('From the server:', message.method);
   *   else console.log('The answer:', message.error ?? message.result);
   * }
   * ```
   */
  decodeStream(response: StreamingResponse): AsyncIterableIterator<JsonRpcMessage>;
}

const OPTIONS: readonly (keyof JsonRpcHandlerOptions)[] = [
  'onError',
  'maxBatchSize',
  'maxDepth',
  'maxEventBytes',
  'protocolName',
];

class Handler extends JsonRpcCodec implements JsonRpcHandler {
  readonly #limits: Limits;
  readonly #dispatcher: Dispatcher;
  readonly #onError: ErrorListener | undefined;

  constructor(methods: Readonly<Record<string, JsonRpcMethod>>, options: JsonRpcHandlerOptions) {
    checkKeys('options', options, OPTIONS);
    const {
      maxBatchSize = DEFAULT_LIMITS.maxBatchSize,
      maxDepth = DEFAULT_LIMITS.maxDepth,
      maxEventBytes = DEFAULT_MAX_BODY_BYTES,
      onError,
      protocolName = 'JSON-RPC',
    } = options;
    checkNumber('maxBatchSize', maxBatchSize, limitOf(1));
    checkNumber('maxDepth', maxDepth, limitOf(1));
    checkNumber('maxEventBytes', maxEventBytes, limitOf(1));
    checkString('protocolName', protocolName);
    if (onError !== undefined) checkFunction('onError', onError);
    const limits = { maxBatchSize, maxDepth };
    super(protocolName, limits, maxEventBytes);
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
 * Makes a handler that serves the own properties of `methods` over JSON-RPC 2.0. The handler is
 * also a client's codec, so a client calls `jsonRpcHandler({})`.
 *
 * The calls of a batch run concurrently, and an id is echoed character for character. A thrown
 * `JsonRpcError` goes to the client. Any other throw, or a result that JSON cannot hold such as
 * `NaN`, is answered with -32603 and handed to `onError`.
 * @throws TypeError or RangeError for a bad method or option.
 * @example
 * ```ts
 * import { JsonRpcError, jsonRpcHandler } from 'foundation-utils/transport';
 *
 * const rpc = jsonRpcHandler({
 *   divide: ([a, b]: [number, number]) => {
 *     if (b === 0) throw new JsonRpcError(-32602, 'Cannot divide by zero');
 *     return a / b;
 *   },
 * });
 * console.log(await rpc.handleText('{"jsonrpc":"2.0","method":"divide","params":[6,3],"id":1}'));
 * ```
 */
export function jsonRpcHandler(
  methods: Readonly<Record<string, JsonRpcMethod>>,
  options: JsonRpcHandlerOptions = {},
): JsonRpcHandler {
  return new Handler(methods, options);
}
