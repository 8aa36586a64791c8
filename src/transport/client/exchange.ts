import { now } from '../../core/timer.js';
import { waitFor } from '../../core/wait.js';
import { discardBody, readBody } from '../streams/body.js';
import { messageOf, TransportError, type TransportErrorOptions } from '../errors.js';
import { readHeaders } from '../headers/fields.js';
import type { HttpRequest } from './request.js';
import { CORRELATION_HEADER } from '../headers/protocol.js';
import type { UniversalResponse } from '../universal.js';

export type Fetch = (url: string, init: RequestInit) => Promise<Response>;

/** Node 20 loses a body of bytes when it follows a 307 or 308, but it can send a `Blob` again. */
export const globalFetch: Fetch = (url, init) =>
  fetch(url, ArrayBuffer.isView(init.body) ? { ...init, body: new Blob([init.body]) } : init);

type Clock = NonNullable<TransportErrorOptions['clock']>;

const AWAITED: Record<Clock, string> = {
  request: 'the whole response (timeoutMs)',
  connect: 'the response headers (connectMs)',
  firstByte: 'the first byte of the body (firstByteMs)',
  idle: 'more of the body (idleMs)',
};

/** One request and its response. It turns each way that they can fail into a `TransportError`. */
export class Exchange {
  readonly #request: HttpRequest;
  readonly #maxBytes: number;
  readonly #controller = new AbortController();
  /** For messages. It leaves out the query, which may hold a secret. */
  readonly #label: string;

  constructor(request: HttpRequest, maxBytes: number) {
    this.#request = request;
    this.#maxBytes = maxBytes;
    this.#label = `${request.method} ${request.url.origin}${request.url.pathname}`;
  }

  /** Waits for a step of this exchange, and aborts the exchange if that does not succeed. */
  async within<V>(clock: Clock, ms: number, step: Promise<V>, signal?: AbortSignal): Promise<V> {
    try {
      return await waitFor(step, signal, now() + ms, () => this.timeoutError(clock, ms));
    } catch (error) {
      this.#controller.abort(error);
      throw error;
    }
  }

  /** Sends the request and resolves at the response's headers. */
  async open(fetch: Fetch): Promise<Response> {
    const { method, url, headers, body } = this.#request;
    const { signal } = this.#controller;
    try {
      const init = { method, headers: Object.fromEntries(headers), body, signal };
      const response = await fetch(url.href, init);
      // An injected `fetch` may ignore the signal and answer when nobody waits any more.
      if (signal.aborted) discardBody(response);
      return response;
    } catch (cause) {
      throw cause instanceof TransportError ? cause : this.networkError(cause);
    }
  }

  /** Reads the response to its end. A status outside 2xx rejects. */
  async finish(response: Response): Promise<UniversalResponse> {
    const head = this.headOf(response);
    const body = await readBody(response, this.#maxBytes, this.#controller.signal).catch(
      (cause: unknown) => {
        // The status says more than the loss of the body does.
        if (response.ok) throw this.networkError(cause);
        return undefined;
      },
    );
    if (!response.ok) {
      const { status, headers } = head;
      const details = { status, headers, body: body ?? new Uint8Array(0) };
      throw new TransportError('http', `${this.#label} got HTTP ${status}`, details);
    }
    if (body !== undefined) return { ...head, body };
    const limit = `the limit of ${this.#maxBytes} bytes (maxResponseBytes)`;
    throw new TransportError('serialization', `${this.#label} got a response past ${limit}`);
  }

  headOf(response: Response): Omit<UniversalResponse, 'body'> {
    const headers = readHeaders(response.headers);
    // `fetch` has decompressed the body, so these two no longer describe it.
    if (/^(gzip|x-gzip|deflate|br)$/i.test(headers.get('content-encoding') ?? '')) {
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

  networkError(cause: unknown): TransportError {
    // Node says only "fetch failed", and keeps the reason one level down.
    const inner = cause instanceof Error && cause.cause instanceof Error && cause.cause.message;
    const message = `${this.#label} failed: ${inner || messageOf(cause)}`;
    return new TransportError('network', message, { cause });
  }

  timeoutError(clock: Clock, ms: number): TransportError {
    const message = `${this.#label} timed out after ${ms} ms waiting for ${AWAITED[clock]}`;
    return new TransportError('timeout', message, { clock });
  }
}
