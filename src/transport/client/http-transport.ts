import {
  checkFunction,
  checkKeys,
  checkNumber,
  checkString,
  limitOf,
  POSITIVE_DURATION,
} from '../../core/checks.js';
import { printAs } from '../../core/print.js';
import { addStringTag, aliasDisposeKeys } from '../../core/symbols.js';
import { checkWait, type WaitOptions } from '../../core/wait.js';
import { DEFAULT_MAX_BODY_BYTES } from '../streams/body.js';
import { messageOf, TransportError } from '../errors.js';
import { endToEndHeaders, type HeadersLike } from '../headers/fields.js';
import { Exchange, type Fetch } from './exchange.js';
import { httpUrl, toHttpRequest } from './request.js';
import { ResponseStream, type StreamingResponse } from './response-stream.js';
import { StreamingPolicy } from './streaming-policy.js';
import type { Transport, UniversalRequest, UniversalResponse } from '../universal.js';
import { showUrl } from '../urls.js';

/**
 * The default `timeoutMs` of an {@link HttpTransport}: how long a call that is not streamed may
 * take, from its start to its last byte.
 */
export const RPC_REQUEST_TIMEOUT_MS = 30_000;

/** Looks up the global `fetch` on each call, so that one which is patched later is used. */
const globalFetch: Fetch = (url, init) => fetch(url, init);

/** The options of an {@link HttpTransport}, which set where it sends requests, and its limits. */
export interface HttpTransportOptions {
  /**
   * Each request's `uri` is resolved against this URL, and must stay on its origin. Without a
   * `baseUrl`, each `uri` must be an absolute URL.
   */
  baseUrl?: string | URL | undefined;
  /** Sent with every request, unless you gave the request a header of the same name. */
  headers?: HeadersLike | undefined;
  /**
   * The default is the global `fetch`. A replacement must pass `init.redirect` on, or it becomes
   * responsible for following redirects safely. A `TransportError` that it throws reaches the
   * caller unchanged.
   */
  fetch?: ((url: string, init: RequestInit) => Promise<Response>) | undefined;
  /** The time limit for a whole `send` or `healthCheck`. The default is 30,000. */
  timeoutMs?: number | undefined;
  /** The time limits of `stream`. Any that you leave out keep their defaults. */
  streamingPolicy?: Partial<StreamingPolicy> | undefined;
  /** The longest body that is held in memory, after decompression. The default is 4 MiB. */
  maxResponseBytes?: number | undefined;
  /** What `healthCheck` fetches. The default is `/health`. */
  healthUri?: string | undefined;
}

const OPTIONS: readonly (keyof HttpTransportOptions)[] = [
  'baseUrl',
  'headers',
  'fetch',
  'timeoutMs',
  'streamingPolicy',
  'maxResponseBytes',
  'healthUri',
];

/**
 * An HTTP client with time and size limits, built on `fetch`. Use `send` to get a whole response,
 * and `stream` to read one as it arrives.
 *
 * It retries nothing. A failed call rejects with a `TransportError`, and an aborted one with
 * `signal.reason`. It has no queue, so it ignores `priority`.
 *
 * It follows a redirect only if the method and body stay the same. It follows one to another origin
 * only for a GET, a HEAD, or a move to https on the same host, and then it drops every header that
 * may be a secret.
 * @example
 * ```ts
 * import { HttpTransport, jsonRpcHandler, JsonRpcRequest } from 'foundation-utils/transport';
 *
 * const http = new HttpTransport({ baseUrl: 'http://127.0.0.1:8080/jsonrpc', timeoutMs: 5000 });
 * const codec = jsonRpcHandler({});
 *
 * const response = await http.send(codec.encodeRequest(JsonRpcRequest.create(1, 'add', [1, 2])));
 * console.log(codec.decodeResponse(response));
 * ```
 */
export class HttpTransport implements Transport {
  readonly #baseUrl: URL | undefined;
  readonly #headers: Map<string, string>;
  readonly #fetch: Fetch;
  readonly #timeoutMs: number;
  readonly #policy: StreamingPolicy;
  readonly #maxResponseBytes: number;
  readonly #healthUri: string;

  static {
    addStringTag(this.prototype);
    // The values of the headers are left out, since they may hold secrets.
    printAs(this.prototype, (http) => ({
      baseUrl: http.#baseUrl && showUrl(http.#baseUrl),
      headerNames: [...http.#headers.keys()],
      timeoutMs: http.#timeoutMs,
    }));
  }

  /** @throws TypeError or RangeError for a bad or unknown option. */
  constructor(options: HttpTransportOptions = {}) {
    checkKeys('options', options, OPTIONS);
    const { baseUrl, headers = {}, fetch = globalFetch, healthUri = '/health' } = options;
    checkFunction('fetch', fetch);
    checkString('healthUri', healthUri);
    checkNumber('timeoutMs', options.timeoutMs, POSITIVE_DURATION);
    checkNumber('maxResponseBytes', options.maxResponseBytes, limitOf(0));
    this.#baseUrl = baseUrl === undefined ? undefined : httpUrl('baseUrl', String(baseUrl));
    this.#headers = endToEndHeaders(headers);
    this.#fetch = fetch;
    this.#timeoutMs = options.timeoutMs ?? RPC_REQUEST_TIMEOUT_MS;
    this.#policy = new StreamingPolicy(options.streamingPolicy);
    this.#maxResponseBytes = options.maxResponseBytes ?? DEFAULT_MAX_BODY_BYTES;
    this.#healthUri = healthUri;
  }

  /**
   * Resolves to a 2xx response with its whole body. `options.timeoutMs` replaces the transport's
   * `timeoutMs` for this call.
   */
  async send(request: UniversalRequest, options: WaitOptions = {}): Promise<UniversalResponse> {
    checkWait(options);
    const { signal, timeoutMs = this.#timeoutMs } = options;
    return this.#prepare(request).complete(timeoutMs, signal);
  }

  /**
   * Resolves when the headers of a 2xx response arrive. You must then read its body to the end, or
   * dispose the response. `options.timeoutMs` replaces `connectMs` for this call, and
   * `options.signal` also aborts the reading of the body.
   */
  async stream(request: UniversalRequest, options: WaitOptions = {}): Promise<StreamingResponse> {
    checkWait(options);
    const { signal, timeoutMs = this.#policy.connectMs } = options;
    const exchange = this.#prepare(request);
    const response = await exchange.open(timeoutMs, signal);
    const body = new ResponseStream(response, exchange, this.#policy, signal);
    const dispose = (): Promise<void> => body[Symbol.asyncDispose]();
    const streaming = { ...exchange.headOf(response), body, [Symbol.asyncDispose]: dispose };
    aliasDisposeKeys(streaming);
    return streaming;
  }

  /** Resolves if a GET of `healthUri` gets a 2xx, and otherwise rejects as `send` does. */
  async healthCheck(options?: WaitOptions): Promise<void> {
    const request = { method: 'GET', uri: this.#healthUri, headers: {}, body: new Uint8Array(0) };
    await this.send({ ...request, protocol: 'HTTP', correlationId: '' }, options);
  }

  #prepare(request: UniversalRequest): Exchange {
    try {
      const prepared = toHttpRequest(request, this.#baseUrl, this.#headers);
      return new Exchange(prepared, this.#fetch, this.#maxResponseBytes);
    } catch (cause) {
      throw new TransportError('configuration', messageOf(cause), { cause });
    }
  }
}
