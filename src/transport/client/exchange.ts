import { now } from '../../core/clock.js';
import { waitAtMost, waitFor } from '../../core/wait.js';
import { isTransportError, TransportError, type TransportErrorOptions } from '../errors.js';
import { readHeaders } from '../headers/fields.js';
import { CORRELATION_HEADER } from '../headers/protocol.js';
import { discardBody, readBody } from '../streams/body.js';
import type { UniversalResponse } from '../universal.js';
import { isDecodedByFetch } from './content-coding.js';
import { classifyFetchError } from './fetch-errors.js';
import { HIDDEN_REDIRECT, redirectOf } from './redirects.js';
import type { HttpRequest } from './request.js';

export type Fetch = (url: string, init: RequestInit) => Promise<Response>;

type Clock = NonNullable<TransportErrorOptions['clock']>;

const AWAITED: Record<Clock, string> = {
  request: 'the whole response (timeoutMs)',
  connect: 'the response headers (connectMs)',
  firstByte: 'the first byte of the body (firstByteMs)',
  idle: 'more of the body (idleMs)',
};

/** The longest wait for the body of an error response, whose status says more than its body. */
const ERROR_BODY_MS = 2000;

/** One request and its response. It turns each way that they can fail into a `TransportError`. */
export class Exchange {
  /** The latest request: each redirect replaces it. */
  #request: HttpRequest;
  readonly #fetch: Fetch;
  readonly #maxBytes: number;
  readonly #controller = new AbortController();

  constructor(request: HttpRequest, fetch: Fetch, maxBytes: number) {
    this.#request = request;
    this.#fetch = fetch;
    this.#maxBytes = maxBytes;
  }

  /** Resolves to a whole 2xx response. */
  complete(ms: number, signal: AbortSignal | undefined): Promise<UniversalResponse> {
    const whole = this.#follow('request', now() + ms).then((response) => this.#read(response));
    return this.#within('request', ms, whole, signal);
  }

  /** Resolves at the headers of a 2xx response. */
  open(ms: number, signal: AbortSignal | undefined): Promise<Response> {
    return this.#within('connect', ms, this.#follow('connect', now() + ms), signal);
  }

  headOf(response: Response): Omit<UniversalResponse, 'body'> {
    const headers = readHeaders(response.headers);
    const coding = this.#request.method === 'HEAD' ? undefined : headers.get('content-encoding');
    // These two describe the body as it was before `fetch` decompressed it.
    if (coding !== undefined && isDecodedByFetch(coding)) {
      headers.delete('content-encoding');
      headers.delete('content-length');
    }
    return {
      status: response.status,
      headers: Object.fromEntries(headers),
      protocol: this.#request.protocol,
      correlationId: headers.get(CORRELATION_HEADER) || this.#request.correlationId,
    };
  }

  /** For a rejection of `fetch` while `clock` ran, or of a body whose response had `status`. */
  fetchError(cause: unknown, clock: Clock, status?: number): TransportError {
    if (isTransportError(cause)) return cause;
    const { kind, reason, ...details } = classifyFetchError(cause);
    // Deno and Bun quote the whole URL.
    const message = `${this.#label} failed: ${reason.replaceAll(this.#request.url.search, '')}`;
    return new TransportError(kind, message, {
      cause,
      ...(kind === 'timeout' && { clock }),
      ...(kind === 'serialization' && status !== undefined && { status }),
      ...(kind === 'http' && { ...details, headers: {}, body: new Uint8Array(0) }),
    });
  }

  timeoutError(clock: Clock, ms: number): TransportError {
    const message = `${this.#label} timed out after ${ms} ms waiting for ${AWAITED[clock]}`;
    return new TransportError('timeout', message, { clock });
  }

  /** For messages. It leaves out the query, which may hold a secret. */
  get #label(): string {
    const { method, url } = this.#request;
    return `${method} ${url.origin}${url.pathname}`;
  }

  /** Waits for `step`, and aborts the exchange if that does not succeed. */
  async #within<V>(clock: Clock, ms: number, step: Promise<V>, signal?: AbortSignal): Promise<V> {
    try {
      return await waitFor(step, signal, now() + ms, () => this.timeoutError(clock, ms));
    } catch (error) {
      this.#controller.abort(error);
      throw error;
    }
  }

  /** Sends the request, and then each redirect that is safe to follow. */
  async #follow(clock: Clock, deadline: number): Promise<Response> {
    for (let followed = 0; ; followed++) {
      const response = await this.#send(clock);
      if (this.#request.redirect === 'follow' && response.ok && !response.redirected) {
        // Without its headers the request was not redirected, so this answers another question.
        discardBody(response);
        const message = `${this.#label} got a redirect that was not followed: ${HIDDEN_REDIRECT}`;
        throw new TransportError('http', message, {
          status: 0,
          headers: {},
          body: new Uint8Array(0),
        });
      }
      if (response.ok) return response;
      const next = redirectOf(this.#request, response, followed);
      if (typeof next !== 'object') throw await this.#httpError(response, deadline, next);
      discardBody(response);
      this.#request = next;
    }
  }

  async #send(clock: Clock): Promise<Response> {
    const { method, url, headers, body, redirect = 'manual' } = this.#request;
    const { signal } = this.#controller;
    // A browser's `fetch` refuses to be called as a method.
    const fetch = this.#fetch;
    try {
      const init: RequestInit = {
        method,
        headers: Object.fromEntries(headers),
        body,
        signal,
        redirect,
      };
      const response = await fetch(url.href, init);
      // An injected `fetch` may ignore the signal and answer when nobody waits any more.
      if (signal.aborted) discardBody(response);
      signal.throwIfAborted();
      return response;
    } catch (cause) {
      throw this.fetchError(cause, clock);
    }
  }

  async #read(response: Response): Promise<UniversalResponse> {
    const { status } = response;
    const body = await readBody(response, this.#maxBytes, this.#controller.signal).catch(
      (cause: unknown) => {
        throw this.fetchError(cause, 'request', status);
      },
    );
    if (body !== undefined) return { ...this.headOf(response), body };
    const limit = `the limit of ${this.#maxBytes} bytes (maxResponseBytes)`;
    const message = `${this.#label} got a response past ${limit}`;
    throw new TransportError('serialization', message, { status });
  }

  async #httpError(response: Response, deadline: number, unfollowed?: string): Promise<Error> {
    const { status, headers } = this.headOf(response);
    // Errors get logged, and a location may hold a password.
    if (headers.location) headers.location = headers.location.replace(/\/\/[^/?#]*@/, '//');
    // It ends well before the deadline, so that no clock, ours or a caller's, hides the status.
    const cutOff = now() + Math.min((deadline - now()) / 2, ERROR_BODY_MS);
    const reading = readBody(response, this.#maxBytes, this.#controller.signal);
    const body = (await waitAtMost(reading, cutOff)) ?? new Uint8Array(0);
    const why = unfollowed === undefined ? '' : `, a redirect that was not followed: ${unfollowed}`;
    const how = this.#request.isAnonymous ? ', after a redirect that left your headers behind' : '';
    const message = `${this.#label} got HTTP ${status}${how}${why}`;
    return new TransportError('http', message, { status, headers, body });
  }
}
