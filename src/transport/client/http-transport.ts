import {
  checkFunction,
  checkKeys,
  checkNumber,
  checkString,
  limitOf,
  POSITIVE_DURATION,
} from '../../core/checks.js';
import { printAs } from '../../core/print.js';
import { aliasDisposeKeys } from '../../core/symbols.js';
import { checkWait, type WaitOptions } from '../../core/wait.js';
import { DEFAULT_MAX_BODY_BYTES } from '../streams/body.js';
import { messageOf, TransportError } from '../errors.js';
import { endToEndHeaders, type HeadersLike } from '../headers/fields.js';
import { Exchange, type Fetch } from './exchange.js';
import { httpUrl, toHttpRequest } from './request.js';
import { ResponseStream, type StreamingResponse } from './response-stream.js';
import { StreamingPolicy } from './streaming-policy.js';
import type { Transport, UniversalRequest, UniversalResponse } from '../universal.js';

/** How long a call that is not streamed may take, from its start to its last byte. */
export const RPC_REQUEST_TIMEOUT_MS = 30_000;

/** Looked up on each call, so that a `fetch` that is patched later is the one used. */
const globalFetch: Fetch = (url, init) => fetch(url, init);

/** The options of an {@link HttpTransport}. */
export interface HttpTransportOptions {
  /** Each `uri` is resolved against it and must stay on its origin. Without it, each is a URL. */
  baseUrl?: string | URL | undefined;
  /** Sent with every request, unless you gave the request a header of the same name. */
  headers?: HeadersLike | undefined;
  /**
   * The default is the global `fetch`. Yours must pass `init.redirect` on, or it answers for
   * redirects itself. A `TransportError` that it throws passes through.
   */
  fetch?: ((url: string, init: RequestInit) => Promise<Response>) | undefined;
  /** The wall clock of `send` and `healthCheck`. The default is 30,000. */
  timeoutMs?: number | undefined;
  /** The clocks of `stream`, or those of them that differ from the defaults. */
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
 * A {@link Transport} over `fetch`. It retries nothing. A failed call rejects with a
 * `TransportError`, and an aborted one with `signal.reason`. With no queue, it ignores `priority`.
 * It follows a redirect only if the method and body survive it. To another origin it follows only a
 * GET, a HEAD or the same host's move to https, and leaves behind any header that may be a secret.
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
    // A query or a header's value may be a secret.
    printAs(this.prototype, (http) => ({
      baseUrl: http.#baseUrl && http.#baseUrl.origin + http.#baseUrl.pathname,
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

  /** Resolves to a whole 2xx response. `timeoutMs` replaces the wall clock for this call. */
  async send(request: UniversalRequest, options: WaitOptions = {}): Promise<UniversalResponse> {
    checkWait(options);
    const { signal, timeoutMs = this.#timeoutMs } = options;
    return this.#prepare(request).complete(timeoutMs, signal);
  }

  /**
   * Resolves at the headers of a 2xx response, whose body you then read to its end or dispose.
   * `timeoutMs` replaces `connectMs` for this call, and `signal` covers the body too.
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
