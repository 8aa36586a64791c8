import { once } from 'node:events';
import { createServer, type RequestListener, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { getRequestListener } from '@hono/node-server';
import {
  HttpTransport,
  type HttpTransportOptions,
  type UniversalRequest,
  type UniversalResponse,
} from 'foundation-utils/transport';
import { onTestFinished, vi } from 'vitest';

export const bytes = (text: string): Uint8Array => new TextEncoder().encode(text);
export const textOf = (body?: Uint8Array): string => new TextDecoder().decode(body);

export function request(overrides: Partial<UniversalRequest> = {}): UniversalRequest {
  const fixed = { method: 'POST', uri: '/rpc', protocol: 'REST', correlationId: 'c-1' };
  return { ...fixed, headers: {}, body: bytes(''), ...overrides };
}

export function response(overrides: Partial<UniversalResponse> = {}): UniversalResponse {
  const fixed = { status: 200, protocol: 'REST', correlationId: 'c-1' };
  return { ...fixed, headers: {}, body: bytes('ok'), ...overrides };
}

/** The text of a call. With no `id` it is a notification. */
export function call(method: string, params?: unknown, id?: unknown): string {
  return JSON.stringify({ jsonrpc: '2.0', method, params, id });
}

export const EVENT_STREAM = { 'content-type': 'text/event-stream' };

/** One server-sent event whose data is `value` in JSON. */
export const event = (value: unknown): string => `data: ${JSON.stringify(value)}\n\n`;

/** A streaming response with these chunks, by default of events. `dispose` counts its disposals. */
export function streamOf(
  chunks: Iterable<string | Uint8Array>,
  overrides: Partial<Pick<UniversalResponse, 'status' | 'headers'>> = {},
) {
  async function* body() {
    for (const chunk of chunks) yield typeof chunk === 'string' ? bytes(chunk) : chunk;
  }
  const dispose = vi.fn(async () => {});
  const head = response({ headers: EVENT_STREAM, ...overrides });
  return { ...head, body: body(), dispose, [Symbol.asyncDispose]: dispose };
}

/** A stream that the test feeds by hand, and that counts how often it is cancelled. */
export function handFed<T = Uint8Array>() {
  let feed!: ReadableStreamDefaultController<T>;
  const cancel = vi.fn();
  const stream = new ReadableStream<T>({ start: (controller) => void (feed = controller), cancel });
  return { stream, feed, cancel };
}

/** A promise that the test settles by hand. */
export function pending<T = void>() {
  let resolve!: (value: T) => void;
  const promise = new Promise<T>((settle) => (resolve = settle));
  return { promise, resolve };
}

/** What `promise` rejects with. It is handled at once, so timers may be advanced meanwhile. */
export function failureOf(promise: Promise<unknown>): Promise<any> {
  return promise.then(
    () => Promise.reject(new Error('Expected a rejection')),
    (error: unknown) => error,
  );
}

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

/** Listens on loopback until the test ends, and gives the origin. */
export async function listen(serverOrListener: Server | RequestListener): Promise<string> {
  const server =
    typeof serverOrListener === 'function' ? createServer(serverOrListener) : serverOrListener;
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(async () => {
    server.closeAllConnections();
    await once(server.close(), 'close');
  });
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

/** A transport to a loopback server of the test's own. */
export async function clientOf(listener: RequestListener, options?: HttpTransportOptions) {
  return new HttpTransport({ baseUrl: await listen(listener), ...options });
}

export function host(handler: (request: Request) => Promise<Response>): Promise<string> {
  return listen(createServer(getRequestListener(handler)));
}
