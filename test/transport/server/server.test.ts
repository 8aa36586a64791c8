import {
  createUniversalServer,
  JsonRpcError,
  jsonRpcHandler,
  ProtocolError,
  type ProtocolHandlerFn,
} from 'foundation-utils/transport';
import { describe, expect, test, vi } from 'vitest';
import { bytes, call, handFed, response, textOf } from '../helpers.js';

const rpc = jsonRpcHandler({
  echo: (params) => params,
  fail: () => Promise.reject(new Error('secret')),
});
const server = createUniversalServer({ MCP: rpc, 'JSON-RPC': rpc });

const at = (path: string, init?: RequestInit) => new Request(`http://localhost${path}`, init);
const post = (path: string, body: RequestInit['body'], init?: RequestInit) =>
  at(path, { method: 'POST', body, duplex: 'half', ...init });

describe('paths', () => {
  test.each(['/mcp', '/jsonrpc', '/mcp/', '/jsonrpc/?q=1'])(
    'a call to %s is answered in JSON',
    async (path) => {
      const answer = await server(post(path, call('echo', ['é'], 1)));
      expect([answer.status, answer.headers.get('content-type')]).toEqual([
        200,
        'application/json',
      ]);
      expect(await answer.json()).toEqual({ jsonrpc: '2.0', result: ['é'], id: 1 });
    },
  );

  test('notifications alone get 202 and no body', async () => {
    const answer = await server(post('/mcp', `[${call('echo')},${call('missing')}]`));
    expect([answer.status, answer.body]).toEqual([202, null]);
  });

  test('health and discovery describe the server', async () => {
    expect(await (await server(at('/health'))).json()).toEqual({ status: 'healthy' });
    expect(await (await server(at('/discovery'))).json()).toEqual({
      protocols: ['MCP', 'JSON-RPC'],
      endpoints: { MCP: '/mcp', 'JSON-RPC': '/jsonrpc' },
    });
  });

  test.each([
    ['GET', '/', 404, null],
    ['POST', '/mcp/more', 404, null],
    ['POST', '/constructor', 404, null],
    ['GET', '/mcp', 405, 'POST'],
    ['OPTIONS', '/jsonrpc', 405, 'POST'],
    ['POST', '/health', 405, 'GET, HEAD'],
    ['HEAD', '/health', 200, null],
    ['GET', '/health/', 200, null],
  ])('%s %s gets %i, with its correlation id', async (method, path, status, allow) => {
    const answer = await server(at(path, { method, headers: { 'X-Correlation-ID': 'c-9' } }));
    expect([answer.status, answer.headers.get('allow')]).toEqual([status, allow]);
    expect(answer.headers.get('x-correlation-id')).toBe('c-9');
  });

  test('a HEAD request gets no body', async () => {
    expect((await server(at('/health', { method: 'HEAD' }))).body).toBeNull();
  });

  test('a plain handler gets the whole request, and its response is sent', async () => {
    const headers = { ETag: 'v1', 'Content-Length': '99' };
    const REST = vi.fn<ProtocolHandlerFn>(() => response({ status: 201, headers }));
    const sent = post('/rest?q=1', 'hi', { method: 'PUT', headers: { 'X-Protocol': 'MCP' } });
    const answer = await createUniversalServer({ REST, MCP: rpc })(sent);
    const [seen, context] = REST.mock.calls[0]!;
    expect(seen).toMatchObject({ method: 'PUT', uri: '/rest?q=1', protocol: 'REST' });
    expect([textOf(seen.body), context.signal]).toEqual(['hi', sent.signal]);
    expect([answer.status, await answer.text()]).toEqual([201, 'ok']);
    expect(Object.fromEntries(answer.headers)).toEqual({
      etag: 'v1',
      vary: 'origin',
      'x-protocol': 'REST',
      'x-correlation-id': seen.correlationId,
    });
    expect(seen.correlationId).toHaveLength(36);
  });

  test.each<[any, any, RegExp]>([
    [{ 'JSON-RPC': rpc, jsonrpc: rpc }, {}, /"jsonrpc" cannot have the path \/jsonrpc/],
    [{ Health: rpc }, {}, /\/health/],
    [{ '--': rpc }, {}, /"--"/],
    [{ 'a\nb': rpc }, {}, /CR or LF/],
    [{ MCP: null }, {}, /handler of "MCP"/],
    [{}, { maxBodyBytes: -1 }, /maxBodyBytes/],
    [{}, { onError: 1 }, /onError/],
    [{}, { allowedOrigins: 'https://a.test' }, /allowedOrigins must be an array/],
    [{}, { allowedOrigins: ['*'] }, /allowedOrigins\[0\] must be an origin/],
    [{}, { allowedOrigins: ['https://a.test/app'] }, /must be an origin/],
    [{}, { origins: [] }, /Unknown option "origins"/],
  ])('bad set-up %# is refused by name', (handlers, options, message) => {
    expect(() => createUniversalServer(handlers, options)).toThrow(message);
  });
});

describe('errors', () => {
  test.each<[string, () => any]>([
    ['rejects', () => Promise.reject(new ProtocolError('validation', 'secret'))],
    ['returns nothing', () => {}],
    ['gives a bad status', () => response({ status: 99 })],
    ['gives text for bytes', () => response({ body: 'secret' as never })],
    ['breaks a header line', () => response({ headers: { a: 'secret\r\nb: 1' } })],
  ])('a handler that %s gets a bare 500, and onError gets the error', async (_, REST) => {
    const onError = vi.fn();
    const answer = await createUniversalServer({ REST }, { onError })(at('/rest'));
    expect([answer.status, await answer.json()]).toEqual([500, { error: 'Internal server error' }]);
    const correlationId = answer.headers.get('x-correlation-id');
    expect(onError.mock.calls).toMatchObject([[expect.any(Error), { request: { correlationId } }]]);
  });

  test("a plain handler's JsonRpcError goes to the client with status 400", async () => {
    const REST = () => Promise.reject(new JsonRpcError(7, 'No'));
    const answer = await createUniversalServer({ REST })(at('/rest'));
    expect(answer.status).toBe(400);
    expect(await answer.json()).toMatchObject({ error: { code: 7, message: 'No' }, id: null });
  });

  test("a method's error reaches the server's onError", async () => {
    const onError = vi.fn();
    await createUniversalServer({ MCP: rpc }, { onError })(post('/mcp', call('fail', [], 1)));
    expect(onError.mock.calls).toMatchObject([[{ message: 'secret' }, { method: 'fail' }]]);
  });

  test('a body that middleware has read already is reported as that', async () => {
    const [onError, sent] = [vi.fn(), post('/mcp', '{}')];
    await sent.text();
    expect((await createUniversalServer({ MCP: rpc }, { onError })(sent)).status).toBe(500);
    expect(onError.mock.calls[0]![0].message).toMatch(/read before/);
  });

  test('so is a body that middleware has locked', async () => {
    const sent = post('/mcp', '{}');
    sent.body!.getReader();
    const answer = await createUniversalServer({ MCP: rpc }, { onError() {} })(sent);
    expect(await answer.json()).toMatchObject({ error: { data: expect.stringMatching(/before/) } });
  });
});

describe('origins', () => {
  const allowedOrigins = ['HTTPS://App.test:443/', 'tauri://localhost'];
  const shared = createUniversalServer({ MCP: rpc }, { allowedOrigins });

  test.each(['https://other.test', 'https://app.test.other.test', 'http://app.test', 'null', ''])(
    'the origin "%s" gets 403, and its body is cancelled',
    async (origin) => {
      const { stream, cancel } = handFed();
      const answer = await shared(post('/mcp', stream, { headers: { origin } }));
      expect(answer.status).toBe(403);
      expect(answer.headers.has('access-control-allow-origin')).toBe(false);
      expect(cancel).toHaveBeenCalledOnce();
    },
  );

  test('by default no origin is allowed, on any path', async () => {
    const headers = { origin: 'http://localhost' };
    expect((await server(at('/health', { headers }))).status).toBe(403);
  });

  test.each(['https://app.test', 'tauri://localhost'])('%s may read its answer', async (origin) => {
    const answer = await shared(post('/mcp', call('echo', [], 1), { headers: { origin } }));
    expect(answer.status).toBe(200);
    expect(answer.headers.get('access-control-allow-origin')).toBe(origin);
  });

  test.each(['content-type', undefined])('a preflight for header %s is granted', async (wanted) => {
    const headers = new Headers({ origin: 'https://app.test' });
    headers.set('access-control-request-method', 'POST');
    if (wanted) headers.set('access-control-request-headers', wanted);
    const answer = await shared(at('/mcp', { method: 'OPTIONS', headers }));
    expect(answer.status).toBe(204);
    expect(answer.headers.get('access-control-allow-methods')).toBe('POST');
    expect(answer.headers.get('access-control-allow-headers')).toBe(wanted ?? '');
  });
});

describe('bodies', () => {
  test('4 MiB is served, and one byte more gets 413', async () => {
    const body = call('echo', [], 1).padEnd(4 * 1024 * 1024);
    expect((await server(post('/mcp', body))).status).toBe(200);
    const answer = await server(post('/mcp', `${body} `));
    expect(answer.status).toBe(413);
    expect(await answer.text()).toMatch(/limit of 4194304 bytes/);
  });

  test('a body is refused and cancelled as it passes the limit, whatever length it claims', async () => {
    const { stream, feed, cancel } = handFed();
    const small = createUniversalServer({ MCP: rpc }, { maxBodyBytes: 10 });
    const answer = small(post('/mcp', stream, { headers: { 'content-length': '2' } }));
    feed.enqueue(bytes('123456'));
    feed.enqueue(bytes('789012'));
    expect((await answer).status).toBe(413);
    expect(cancel).toHaveBeenCalledOnce();
  });

  test('a body that declares too great a length is refused before it arrives', async () => {
    const { stream, cancel } = handFed();
    const answer = await server(post('/mcp', stream, { headers: { 'content-length': '5000000' } }));
    expect(answer.status).toBe(413);
    expect(cancel).toHaveBeenCalledOnce();
  });

  test('a character that is split between chunks stays whole', async () => {
    const { stream, feed } = handFed();
    for (const byte of bytes(call('echo', ['🎉'], 1))) feed.enqueue(Uint8Array.of(byte));
    feed.close();
    expect(await (await server(post('/mcp', stream))).json()).toMatchObject({ result: ['🎉'] });
  });

  test('a body of many chunks fills its buffer exactly', async () => {
    const [{ stream, feed }, REST] = [handFed(), vi.fn<ProtocolHandlerFn>(() => response())];
    for (const part of ['ab', '', 'c', 'defgh', 'i']) feed.enqueue(bytes(part));
    feed.close();
    await createUniversalServer({ REST })(post('/rest', stream));
    expect(textOf(new Uint8Array(REST.mock.calls[0]![0].body.buffer))).toBe('abcdefghi');
  });

  test.each(['breaks', 'is aborted'])('a body that %s never reaches the handler', async (how) => {
    const [{ stream, feed }, controller, REST] = [handFed(), new AbortController(), vi.fn()];
    const sent = post('/rest', stream, { signal: controller.signal });
    const answer = createUniversalServer({ REST })(sent);
    feed.enqueue(bytes('half'));
    if (how === 'breaks') feed.error(new Error('Reset'));
    else controller.abort();
    expect((await answer).status).toBe(400);
    expect(REST).not.toHaveBeenCalled();
  });
});
