import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import { inspect } from 'node:util';
import * as zlib from 'node:zlib';
import { ResourcePool } from 'foundation-utils';
import { HttpTransport, PooledTransport } from 'foundation-utils/transport';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import {
  bytes,
  clientOf,
  collect,
  failureOf,
  handFed,
  listen,
  request,
  textOf,
} from '../helpers.js';

const over = (fetch: () => Promise<Response>) =>
  new HttpTransport({ baseUrl: 'http://a.test', fetch });
const coded =
  (coding: string, body: Uint8Array): RequestListener =>
  (_, out) =>
    out.writeHead(200, { 'content-encoding': coding, 'content-length': body.length }).end(body);

afterEach(() => void vi.useRealTimers().unstubAllGlobals());

describe('a lasting failure is not retryable', () => {
  const unreadable = { kind: 'serialization' };

  test.each<[string, RequestListener, object]>([
    ['a 407', (_, out) => out.writeHead(407).end(), { kind: 'http', status: 407 }],
    ['bad gzip', coded('gzip', bytes('not gzip at all')), { ...unreadable, status: 200 }],
    ['bad brotli', coded('br', bytes('not brotli at all')), { ...unreadable, status: 200 }],
    ['huge headers', (_, out) => out.setHeader('a', 'x'.repeat(70_000)).end(), unreadable],
    ['a peer that is not HTTP', ({ socket }) => socket.end('SSH-2.0-x\r\n'), unreadable],
  ])('%s', async (_, listener, expected) => {
    const http = await clientOf(listener);
    const streamed = async () => collect((await http.stream(request())).body);
    for (const error of [await failureOf(http.send(request())), await failureOf(streamed())]) {
      expect(error).toMatchObject(expected);
      expect(error.isRetryable()).toBe(false);
    }
  });

  test('https to a plain port', async () => {
    const baseUrl = (await listen((_, out) => out.end())).replace('http', 'https');
    const error = await failureOf(new HttpTransport({ baseUrl }).send(request()));
    expect([error.kind, error.isRetryable()]).toEqual(['configuration', false]);
  });

  test('a port that fetch blocks', async () => {
    const server = createServer((_, out) => out.end());
    onTestFinished(() => void server.close());
    for (const port of [10080, 6679, 6566, 6697]) {
      await once(server.listen(port, '127.0.0.1'), 'listening').catch(() => {});
      if (server.listening) break;
    }
    const baseUrl = `http://127.0.0.1:${(server.address() as { port: number }).port}`;
    const error = await failureOf(new HttpTransport({ baseUrl }).send(request()));
    expect([error.kind, error.message]).toEqual(['configuration', expect.stringMatching(/port/)]);
  });

  test.each<[object, object]>([
    [{ code: 'CERT_HAS_EXPIRED', message: 'expired' }, { kind: 'configuration' }],
    [{ message: 'Proxy response (403) !== 200 when HTTP Tunneling' }, { status: 403 }],
    [{ message: 'Proxy Authentication Required (407)' }, { status: 407 }],
  ])('the cause %o', async (cause, expected) => {
    const http = over(() => Promise.reject(new TypeError('fetch failed', { cause })));
    const error = await failureOf(http.send(request()));
    expect(error).toMatchObject(expected);
    expect(error.isRetryable()).toBe(false);
  });

  test('but a connection that every address refused is, and is named', async () => {
    const cause = Object.assign(new AggregateError([], ''), { code: 'ECONNREFUSED' });
    const http = over(() => Promise.reject(new TypeError('fetch failed', { cause })));
    const error = await failureOf(http.send(request()));
    expect([error.message, error.isRetryable()]).toEqual([expect.stringMatching(/REFUSED/), true]);
  });
});

describe('a 401 whose body stalls keeps its status', () => {
  test.each([
    ['send', 30_000, 2000],
    ['send', 100, 100],
    ['stream', 100, 100],
    ['pooled', 100, 100],
  ] as const)('in %s with timeoutMs %i, within %i ms', async (how, timeoutMs, withinMs) => {
    vi.useFakeTimers();
    const { stream, cancel } = handFed();
    const http = over(async () => new Response(stream, { status: 401 }));
    await using pool = new ResourcePool({ minSize: 0 }, () => http);
    const failure = failureOf(
      how === 'pooled'
        ? new PooledTransport(pool).send(request(), { timeoutMs })
        : http[how](request(), { timeoutMs }),
    );
    await vi.advanceTimersByTimeAsync(withinMs);
    expect(cancel).toHaveBeenCalledOnce();
    const error = await failure;
    expect([error.status, error.isRetryable(), error.isAuthError()]).toEqual([401, false, true]);
  });
});

describe("fetch's own timers are reported as timeouts", () => {
  /** Node's own `fetch`, with its 300 s limits made short. */
  async function impatient(listener: RequestListener, limits: object) {
    await fetch('data:,');
    const Agent = (globalThis as any)[Symbol.for('undici.globalDispatcher.1')].constructor;
    const dispatcher = new Agent(limits);
    onTestFinished(() => dispatcher.destroy());
    return clientOf(listener, {
      timeoutMs: 600_000,
      streamingPolicy: { connectMs: 600_000, idleMs: 600_000 },
      fetch: (url, init) => fetch(url, { ...init, dispatcher }),
    });
  }

  test.each<[string, RequestListener, object]>([
    ['connect', () => {}, { headersTimeout: 50 }],
    ['idle', (_, out) => out.write('x'), { bodyTimeout: 50 }],
  ])('where the %s clock was running', async (clock, listener, limits) => {
    const http = await impatient(listener, limits);
    const streamed = async () => collect((await http.stream(request())).body);
    const timeout = { kind: 'timeout', message: expect.stringContaining('300 s') };
    expect(await Promise.all([http.send(request()), streamed()].map(failureOf))).toMatchObject([
      { ...timeout, clock: 'request' },
      { ...timeout, clock },
    ]);
  });
});

describe('content-encoding is passed on exactly when it still describes the body', () => {
  const gzipped = zlib.gzipSync('plain');
  // One raw block, as Node 20 cannot compress with zstd.
  const zstd = Uint8Array.of(0x28, 0xb5, 0x2f, 0xfd, 0x20, 5, 0x29, 0, 0, ...bytes('plain'));

  test.each<[string, Uint8Array]>([
    ['GZIP', gzipped],
    ['gzip, br', zlib.brotliCompressSync(gzipped)],
    ['gzip, other', gzipped],
    ['zstd', zstd],
  ])('for %s', async (coding, sent) => {
    const { headers, body } = await (await clientOf(coded(coding, sent))).send(request());
    const expected = textOf(body) === 'plain' ? [undefined, undefined] : [coding, `${body.length}`];
    expect([headers['content-encoding'], headers['content-length']]).toEqual(expected);
  });

  test('for a HEAD', async () => {
    const http = await clientOf(coded('gzip', gzipped));
    const { headers } = await http.send(request({ method: 'HEAD' }));
    expect(headers['content-encoding']).toBe('gzip');
  });

  test.each([
    ['Deno/2.9.6', 'br', undefined],
    ['Deno/2.9.6', 'deflate', 'deflate'],
    ['Cloudflare-Workers', 'GZIP', 'GZIP'],
    ['Bun/1.5.0', 'deflate', undefined],
    ['Bun/1.5.0', 'gzip, br', 'gzip, br'],
  ])('on %s, for %s', async (userAgent, coding, left) => {
    vi.stubGlobal('navigator', { userAgent });
    const http = over(async () => new Response('x', { headers: { 'content-encoding': coding } }));
    expect((await http.send(request())).headers['content-encoding']).toBe(left);
  });
});

describe('printing shows no secret', () => {
  const print = (value: unknown) => inspect(value, { depth: Infinity, showHidden: true });

  test.each<RequestListener>([
    (_, out) => out.writeHead(401).end(),
    ({ socket }) => socket.destroy(),
    () => {},
  ])('of a transport, or of its failure %#', async (listener) => {
    const baseUrl = `${await listen(listener)}/rpc?key=secret`;
    const http = new HttpTransport({ baseUrl, headers: { 'x-api-key': 'secret' } });
    await using pool = new ResourcePool({}, () => http);
    const pooled = new PooledTransport(pool);
    const error = await failureOf(pooled.send(request({ uri: '' }), { timeoutMs: 200 }));
    expect(print([http, pooled, error])).not.toMatch(/secret/);
    expect(print(http)).toMatch(/127\.0\.0\.1:\d+\/rpc'.*x-api-key/s);
  });

  test.each<object>([
    { baseUrl: 'http://me:7654321@a.test' },
    { baseUrl: 'http://me:7654321@[' },
    { headers: { 'x-pin': 7654321 } },
    { headers: { 'x-pin: 7654321': '' } },
  ])('of the refusal of options %#', async (options) => {
    const error = await failureOf(Promise.resolve().then(() => new HttpTransport(options)));
    expect(print(error)).not.toMatch(/7654321/);
  });

  test('of a query that the runtime quotes', async () => {
    const http = over(() => Promise.reject(new Error('error for url (http://a.test/?key=secret)')));
    const { message } = await failureOf(http.send(request({ uri: '/?key=secret' })));
    expect(message).toBe('POST http://a.test/ failed: error for url (http://a.test/)');
  });
});
