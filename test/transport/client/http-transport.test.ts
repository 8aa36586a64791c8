import { getEventListeners } from 'node:events';
import { type GuardTracker, trackGuards } from 'foundation-utils';
import {
  HttpTransport,
  type HttpTransportOptions,
  jsonRpcHandler,
  RPC_REQUEST_TIMEOUT_MS,
  StreamingPolicy,
  TransportError,
  type UniversalRequest,
} from 'foundation-utils/transport';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { bytes, collect, failureOf, handFed, pending, request, textOf } from '../helpers.js';

/** A transport whose `fetch` is a mock, and ignores its signal. */
function over(answer: () => Response | Promise<Response>, options?: HttpTransportOptions) {
  const fetch = vi.fn(async (_url: string, _init: RequestInit) => answer());
  return { fetch, http: new HttpTransport({ baseUrl: 'http://a.test/v1/', fetch, ...options }) };
}

/** The same, answering at once with a body that the test feeds. */
function overStream(options?: HttpTransportOptions, init?: ResponseInit) {
  const body = handFed();
  return { ...body, ...over(() => new Response(body.stream, init), options) };
}

let tracker: GuardTracker;
let controller: AbortController;
let signal: AbortSignal;

beforeEach(() => {
  vi.useFakeTimers();
  tracker = trackGuards();
  controller = new AbortController();
  signal = controller.signal;
});

afterEach(async () => {
  await vi.advanceTimersByTimeAsync(0);
  const left = [vi.getTimerCount(), tracker.open(), getEventListeners(signal, 'abort')];
  tracker.cleanupNow();
  vi.useRealTimers();
  expect(left).toEqual([0, [], []]);
});

describe('send', () => {
  test('carries the request out and the response back', async () => {
    const answer = () => new Response('pong', { status: 201, headers: { ETag: 'v1' } });
    const { http, fetch } = over(answer, { headers: { Authorization: 't', Accept: 'a' } });
    const headers = { ACCEPT: 'b', 'Content-Length': '99', Expect: '100-continue' };
    const sent = request({ method: 'patch', uri: 'x?q=1', headers, body: bytes('ping') });
    const received = await http.send(sent, { signal });
    expect(fetch).toHaveBeenCalledExactlyOnceWith('http://a.test/v1/x?q=1', {
      method: 'PATCH',
      headers: { authorization: 't', accept: 'b', 'x-protocol': 'REST', 'x-correlation-id': 'c-1' },
      body: bytes('ping'),
      signal: expect.any(AbortSignal),
      redirect: 'manual',
    });
    expect(fetch.mock.contexts).toEqual([undefined]);
    expect(received).toMatchObject({ status: 201, headers: { etag: 'v1' }, body: bytes('pong') });
    expect(received).toMatchObject({ protocol: 'REST', correlationId: 'c-1' });
  });

  test("configured headers replace a codec's, but not those that the caller set", async () => {
    const headers = { Accept: 'a', 'Content-Type': 'application/json-rpc' };
    const encoded = jsonRpcHandler({}).encodeRequest({ jsonrpc: '2.0', method: 'm' });
    const sentWith = async (options: HttpTransportOptions, sent: UniversalRequest) => {
      const { http, fetch } = over(() => new Response(), options);
      await http.send(sent);
      const { accept, 'content-type': type } = fetch.mock.calls[0]![1].headers as any;
      return [accept, type];
    };
    const json = 'application/json';
    const changed = { ...encoded, headers: { ...encoded.headers, accept: 'b' } };
    expect(await sentWith({}, encoded)).toEqual([json, json]);
    expect(await sentWith({ headers }, encoded)).toEqual(['a', 'application/json-rpc']);
    expect(await sentWith({ headers }, changed)).toEqual(['b', 'application/json-rpc']);
    expect(await sentWith({ headers }, request({ headers: encoded.headers }))).toEqual([
      json,
      json,
    ]);
  });

  test.each(['send', 'stream'] as const)('%s fails on a 503, with its details', async (how) => {
    const init = { status: 503, headers: { 'Retry-After': '1' } };
    const { http, fetch } = over(() => new Response('busy', init));
    const error = await failureOf(http[how](request({ uri: '/rpc?key=secret' }), { signal }));
    expect(error).toMatchObject({ kind: 'http', status: 503, headers: { 'retry-after': '1' } });
    expect(error.message).toBe('POST http://a.test/rpc got HTTP 503');
    expect(textOf(error.body)).toBe('busy');
    expect(fetch).toHaveBeenCalledOnce();
  });

  test.each([new TypeError('Failed to fetch'), 'offline'])(
    'a fetch that rejects with %s is a network error, and is not retried',
    async (cause) => {
      const { http, fetch } = over(() => Promise.reject(cause));
      await expect(http.send(request())).rejects.toMatchObject({ kind: 'network', cause });
      expect(fetch).toHaveBeenCalledOnce();
    },
  );

  test("an injected fetch's own TransportError passes through", async () => {
    const error = new TransportError('authentication', 'No token');
    await expect(over(() => Promise.reject(error)).http.send(request())).rejects.toBe(error);
  });

  test.each([
    [200, 'network'],
    [401, 'http'],
  ])('a %i whose body breaks off fails as %s', async (status, kind) => {
    const { http, feed } = overStream({}, { status });
    feed.error(new Error('Reset'));
    await expect(http.send(request())).rejects.toMatchObject({ kind });
  });

  test.each([
    [200, { kind: 'serialization', message: expect.stringMatching(/4 bytes .maxResponseBytes/) }],
    [500, { kind: 'http', body: bytes('') }],
  ])('a %i past the size limit fails at once and is cancelled', async (status, expected) => {
    const { http, feed, cancel } = overStream({ maxResponseBytes: 4 }, { status });
    feed.enqueue(bytes('12345'));
    await expect(http.send(request())).rejects.toMatchObject(expected);
    expect(cancel).toHaveBeenCalledOnce();
  });

  test('the 30 s wall clock ends a body that keeps trickling', async () => {
    const { http, fetch, feed, cancel } = overStream();
    const failure = failureOf(http.send(request(), { signal }));
    await vi.advanceTimersByTimeAsync(29_999);
    feed.enqueue(bytes('.'));
    expect(cancel).not.toHaveBeenCalled();
    await vi.advanceTimersByTimeAsync(1);
    expect(await failure).toMatchObject({ kind: 'timeout', clock: 'request' });
    expect(fetch.mock.calls[0]![1].signal?.aborted).toBe(true);
    expect(cancel).toHaveBeenCalledOnce();
    expect(RPC_REQUEST_TIMEOUT_MS).toBe(30_000);
  });

  test.each(['send', 'stream'] as const)('%s cancels a response that is too late', async (how) => {
    const [late, { stream, cancel }] = [pending<Response>(), handFed()];
    const failure = failureOf(over(() => late.promise).http[how](request(), { timeoutMs: 5 }));
    await vi.advanceTimersByTimeAsync(5);
    expect((await failure).message).toMatch(/after 5 ms/);
    late.resolve(new Response(stream));
    await vi.advanceTimersByTimeAsync(0);
    expect(cancel).toHaveBeenCalledOnce();
  });

  test('an abort rejects with its reason, and a later call sends nothing', async () => {
    const { http, fetch } = overStream();
    const failure = failureOf(http.send(request(), { signal }));
    controller.abort('stop');
    expect(await failure).toBe('stop');
    await expect(http.stream(request(), { signal })).rejects.toBe('stop');
    expect(fetch).toHaveBeenCalledOnce();
  });

  test.each<[Partial<UniversalRequest>, RegExp]>([
    [{ headers: { a: 'x\r\nb: 1' } }, /"a" must not contain CR or LF/],
    [{ correlationId: 'x\n' }, /CR or LF/],
    [{ method: 'tools/list' }, /^method/],
    [{ method: 'TRACE' }, /^method/],
    [{ method: 'GET', body: bytes('x') }, /empty for GET/],
    [{ body: 'text' as never }, /Uint8Array/],
    [{ uri: '//b.test/' }, /origin of baseUrl/],
    [{ uri: 'http://me:secret@a.test/' }, /credentials/],
    [{ uri: 'data:,x' }, /http or https/],
  ])('a request with %o is a configuration error, and is not sent', async (fields, message) => {
    const { http, fetch } = overStream();
    const expected = { kind: 'configuration', message: expect.stringMatching(message) };
    await expect(http.send(request(fields))).rejects.toMatchObject(expected);
    expect(fetch).not.toHaveBeenCalled();
  });

  test('without a baseUrl, a uri must be a whole URL', async () => {
    const { http } = over(() => new Response(null, { status: 204 }), { baseUrl: undefined });
    await expect(http.send(request())).rejects.toThrow(/baseUrl/);
    expect((await http.send(request({ uri: 'http://b.test/' }))).body).toHaveLength(0);
  });

  test('a health check is a GET that must succeed', async () => {
    const { http, fetch } = over(() => new Response('', { status: 500 }));
    await expect(http.healthCheck()).rejects.toMatchObject({ status: 500 });
    expect(fetch.mock.calls).toMatchObject([['http://a.test/health', { method: 'GET' }]]);
  });

  test.each<[object, RegExp]>([
    [{ baseUrl: 'localhost:80' }, /^baseUrl/],
    [{ fetch: 1 }, /^fetch/],
    [{ timeoutMs: 0 }, /^timeoutMs/],
    [{ maxResponseBytes: -1 }, /^maxResponseBytes/],
    [{ streamingPolicy: { idleMs: NaN } }, /^idleMs/],
    [{ streamingPolicy: { idle: 1 } }, /Unknown option "idle"/],
    [{ url: '' }, /Unknown option "url"/],
  ])('the options %o are refused by name', (options, message) => {
    expect(() => new HttpTransport(options)).toThrow(message);
  });
});

describe('stream', () => {
  test('the clocks default to 10, 45 and 90 seconds', () => {
    const defaults = { connectMs: 10_000, firstByteMs: 45_000, idleMs: 90_000 };
    expect(new StreamingPolicy()).toEqual(defaults);
    expect(new StreamingPolicy({ idleMs: Infinity })).toEqual({ ...defaults, idleMs: Infinity });
  });

  test('a stream that keeps flowing outlives every clock and the size limit', async () => {
    const { http, feed } = overStream({ maxResponseBytes: 1 });
    const chunks = collect((await http.stream(request(), { signal })).body);
    for (let sent = 0; sent < 5; sent++) {
      await vi.advanceTimersByTimeAsync(sent === 0 ? 44_999 : 89_999);
      feed.enqueue(bytes(`${sent}`));
    }
    feed.close();
    expect((await chunks).map(textOf).join('')).toBe('01234');
  });

  test('the connect clock runs until the headers', async () => {
    const failure = failureOf(over(() => pending<Response>().promise).http.stream(request()));
    await vi.advanceTimersByTimeAsync(10_000);
    expect(await failure).toMatchObject({ kind: 'timeout', clock: 'connect' });
  });

  test.each([
    ['firstByte', 45_000],
    ['idle', 90_000],
  ])('the %s clock runs out after %i ms, says so and cancels the body', async (clock, ms) => {
    const { http, feed, cancel } = overStream();
    if (clock === 'idle') feed.enqueue(bytes('a'));
    const failure = failureOf(collect((await http.stream(request(), { signal })).body));
    await vi.advanceTimersByTimeAsync(ms);
    const message = expect.stringContaining(`${clock}Ms`);
    expect(await failure).toMatchObject({ kind: 'timeout', clock, message });
    expect(cancel).toHaveBeenCalledOnce();
  });

  test('a body that is never read is cancelled by disposal', async () => {
    const { http, cancel } = overStream();
    {
      await using streaming = await http.stream(request(), { signal });
      expect(streaming).toMatchObject({ status: 200, correlationId: 'c-1' });
    }
    expect(cancel).toHaveBeenCalledOnce();
  });

  test('an abort cancels the body, and the reader gets its reason', async () => {
    const { http, cancel } = overStream();
    const failure = failureOf(collect((await http.stream(request(), { signal })).body));
    controller.abort('stop');
    expect(await failure).toBe('stop');
    expect(cancel).toHaveBeenCalledOnce();
  });

  test('a broken body is a network error to its reader, and nothing to one who leaves', async () => {
    const [read, left] = [overStream(), overStream()];
    await using _left = await left.http.stream(request());
    const { body } = await read.http.stream(request());
    for (const { feed } of [read, left]) feed.error(new Error('Reset'));
    await expect(collect(body)).rejects.toMatchObject({ kind: 'network' });
  });

  test('a response with no body is an empty stream', async () => {
    const { http } = over(() => new Response(null, { status: 204 }));
    expect(await collect((await http.stream(request())).body)).toEqual([]);
  });
});
