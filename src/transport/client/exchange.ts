import { now } from '../../core/clock.js';
import { waitAtMost, waitFor } from '../../core/wait.js';
import { isTransportError, TransportError, type TransportErrorOptions } from '../errors.js';
import { readHeaders } from '../headers/fields.js';
import { CORRELATION_HEADER } from '../headers/protocol.js';
import { discardBody, readBody } from '../streams/body.js';
import type { UniversalResponse } from '../universal.js';
import { showUrl } from '../urls.js';
import { isDecodedByFetch } from './content-coding.js';
import { classifyFetchError } from './fetch-errors.js';
import { HIDDEN_REDIRECT, redirectOf } from './redirects.js';
import type { HttpRequest } from './request.js';

export type Fetch = (url: string, init: RequestInit) => Promise<Response>;

/** The name of one of the time limits on an exchange. */
type Clock = NonNullable<TransportErrorOptions['clock']>;

/** What each clock waits for, and the option that sets it, as a timeout message words them. */
const AWAITED: Record<Clock, string> = {
  request: 'the whole response (timeoutMs)',
  connect: 'the response headers (connectMs)',
  firstByte: 'the first byte of the body (firstByteMs)',
  idle: 'more of the body (idleMs)',
};

/**
 * The longest wait for the body of an error response. It is short because the status, which we
 * already have, matters more to the caller than the body.
 */
const ERROR_BODY_MS = 2000;

/** Matches the `//user:password@` of a URL. */
const URL_CREDENTIALS = /\/\/[^/?#]*@/;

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

  /** Sends the request, and resolves to a 2xx response with its whole body within `ms`. */
  complete(ms: number, signal: AbortSignal | undefined): Promise<UniversalResponse> {
    const whole = this.#follow('request', now() + ms).then((response) => this.#read(response));
    return this.#within('request', ms, whole, signal);
  }

  /** Sends the request, and resolves when the headers of a 2xx response arrive within `ms`. */
  open(ms: number, signal: AbortSignal | undefined): Promise<Response> {
    return this.#within('connect', ms, this.#follow('connect', now() + ms), signal);
  }

  /** Converts everything but the body to the universal form. */
  headOf(response: Response): Omit<UniversalResponse, 'body'> {
    const headers = readHeaders(response.headers);
    const coding = this.#request.method === 'HEAD' ? undefined : headers.get('content-encoding');
    // These two headers describe the body as it was before `fetch` decompressed it.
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

  /**
   * Converts a rejection of `fetch`, or of a read of the body, to a `TransportError`. `clock` is
   * the one that was running. `status` is given if the response had already arrived.
   */
  fetchError(cause: unknown, clock: Clock, status?: number): TransportError {
    if (isTransportError(cause)) return cause;
    const { kind, reason, proxyStatus } = classifyFetchError(cause);
    // Deno and Bun quote the whole URL in their messages, and its query may hold a secret.
    const message = `${this.#label} failed: ${reason.replaceAll(this.#request.url.search, '')}`;
    const options: TransportErrorOptions = { cause };
    if (kind === 'timeout') options.clock = clock;
    if (kind === 'serialization' && status !== undefined) options.status = status;
    if (proxyStatus !== undefined) {
      options.status = proxyStatus;
      options.headers = {};
      options.body = new Uint8Array(0);
    }
    return new TransportError(kind, message, options);
  }

  timeoutError(clock: Clock, ms: number): TransportError {
    const message = `${this.#label} timed out after ${ms} ms waiting for ${AWAITED[clock]}`;
    return new TransportError('timeout', message, { clock });
  }

  /** Names the request in error messages. */
  get #label(): string {
    const { method, url } = this.#request;
    return `${method} ${showUrl(url)}`;
  }

  /** Waits up to `ms` for `step`. If it fails, times out or is aborted, the request is aborted. */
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
        // The browser hid a redirect, so we repeated the request without the caller's headers for
        // `fetch` to follow. This time the server did not redirect, so the response is not the one
        // that the caller's request led to.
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
      if (next === undefined || typeof next === 'string') {
        throw await this.#httpError(response, deadline, next);
      }
      discardBody(response);
      this.#request = next;
    }
  }

  async #send(clock: Clock): Promise<Response> {
    const { method, url, headers, body, redirect = 'manual' } = this.#request;
    const { signal } = this.#controller;
    // A browser's `fetch` throws if it is called as a method, as `this.#fetch()` would call it.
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

  /**
   * Makes the error for a response that is not 2xx. If the response is a redirect, `refusal` says
   * why it was not followed.
   */
  async #httpError(response: Response, deadline: number, refusal?: string): Promise<Error> {
    const { status, headers } = this.headOf(response);
    // Errors get logged, and a location may hold a password.
    if (headers.location) headers.location = headers.location.replace(URL_CREDENTIALS, '//');
    // Stop reading the body well before the deadline. Otherwise a timeout, ours or the caller's,
    // could fire first and hide the status.
    const cutOff = now() + Math.min((deadline - now()) / 2, ERROR_BODY_MS);
    const reading = readBody(response, this.#maxBytes, this.#controller.signal);
    const body = (await waitAtMost(reading, cutOff)) ?? new Uint8Array(0);
    const why = refusal === undefined ? '' : `, a redirect that was not followed: ${refusal}`;
    const how = this.#request.isAnonymous ? ', after a redirect that left your headers behind' : '';
    const message = `${this.#label} got HTTP ${status}${how}${why}`;
    return new TransportError('http', message, { status, headers, body });
  }
}
