import { once } from 'node:events';
import { Agent, request as nodeRequest } from 'node:http';
import { text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { getRequestListener } from '@hono/node-server';
import { ResourcePool } from 'foundation-utils';
import {
  createUniversalServer,
  HttpTransport,
  JsonRpcError,
  jsonRpcHandler,
  JsonRpcNotification,
  JsonRpcRequest,
  PooledTransport,
} from 'foundation-utils/transport';
import jayson from 'jayson/promise/index.js';
import { JSONRPCClient } from 'json-rpc-2.0';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { bytes, call, host, listen, pending, request, textOf } from './helpers.js';

const codec = jsonRpcHandler({});
const add = async ([a, b]: [number, number]) => a + b;

describe('jayson as the client of our server', () => {
  async function setUp() {
    const log = vi.fn();
    const refuse = () => Promise.reject(new JsonRpcError(7, 'Нет', [1]));
    const origin = await host(
      createUniversalServer({ 'JSON-RPC': jsonRpcHandler({ add, log, refuse }) }),
    );
    const { hostname, port } = new URL(origin);
    return { log, client: jayson.Client.http({ hostname, port, path: '/jsonrpc' }) };
  }

  test('gets results and errors', async () => {
    const { client } = await setUp();
    expect(await client.request('add', [1, 2], 'a')).toMatchObject({ result: 3, id: 'a' });
    const { error } = await client.request('refuse', []);
    expect(error).toEqual({ code: 7, message: 'Нет', data: [1] });
  });

  test('sends notifications and batches', async () => {
    const { client, log } = await setUp();
    const note = JsonRpcNotification.create('log', ['日本語']);
    expect(await client.request([note] as never)).toBeUndefined();
    const batch = [
      client.request('add', [1, 2], 1, false),
      note,
      client.request('missing', [], 2, false),
    ];
    expect(await client.request(batch as never)).toMatchObject([
      { id: 1, result: 3 },
      { id: 2, error: { code: -32601 } },
    ]);
    expect(log.mock.calls.map(([params]) => params)).toEqual([['日本語'], ['日本語']]);
  });
});

describe('json-rpc-2.0 as the client of our server', () => {
  /** Wired as that package's manual shows. */
  async function setUp() {
    const log = vi.fn();
    const rpc = jsonRpcHandler({ add, log, closure: () => add }, { onError() {} });
    const url = `${await host(createUniversalServer({ 'JSON-RPC': rpc }))}/jsonrpc/`;
    const client: JSONRPCClient = new JSONRPCClient(async (message) => {
      const headers = { 'content-type': 'application/json; charset=ISO-8859-1' };
      const answer = await fetch(url, { method: 'POST', headers, body: JSON.stringify(message) });
      if (answer.status === 200) client.receive((await answer.json()) as never);
      else if (message.id !== undefined) throw new Error(answer.statusText);
    });
    return { log, client };
  }

  test('gets results and errors, and sends notifications', async () => {
    const { client, log } = await setUp();
    expect(await client.request('add', [1, 2])).toBe(3);
    await expect(client.request('missing', [])).rejects.toMatchObject({ code: -32601 });
    await expect(client.request('closure', [])).rejects.toMatchObject({ code: -32603 });
    client.notify('log', ['a']);
    await vi.waitFor(() => expect(log).toHaveBeenCalledOnce(), 30_000);
  });

  test('is not left waiting by a call or a batch that nests too deep', async () => {
    const { client } = await setUp();
    const deep = JSON.parse('['.repeat(200) + ']'.repeat(200));
    await expect(client.request('add', deep)).rejects.toThrow(/depth limit/);
    const batch = [JsonRpcRequest.create(8, 'add', [1, 2]), JsonRpcRequest.create(9, 'add', deep)];
    expect(await client.requestAdvanced(batch as never[])).toMatchObject([
      { id: 8, error: { code: -32600 } },
      { id: 9, error: { code: -32600 } },
    ]);
  });
});

test('jayson as the server answers our calls, notifications and batches', async () => {
  const log = vi.fn(async () => {});
  const http = new HttpTransport({ baseUrl: await listen(new jayson.Server({ add, log }).http()) });
  const send = async (message: Parameters<typeof codec.encodeRequest>[0]) =>
    codec.decodeResponse(await http.send(codec.encodeRequest(message)));
  const [sum, note] = [JsonRpcRequest.create(1, 'add', [1, 2]), JsonRpcNotification.create('log')];

  expect(await send(sum)).toEqual({ jsonrpc: '2.0', id: 1, result: 3 });
  expect(await send(note)).toBeUndefined();
  expect(await send([sum, note, JsonRpcRequest.create('x', 'missing')])).toMatchObject([
    { id: 1, result: 3 },
    { id: 'x', error: { code: -32601 } },
  ]);
  expect(log).toHaveBeenCalledTimes(2);
  await expect(http.send(request())).rejects.toMatchObject({ kind: 'http', status: 415 });
});

describe('our server over sockets', () => {
  test('serves a pool of our clients, and returns each correlation id', async () => {
    const origin = await host(createUniversalServer({ A2A: jsonRpcHandler({ add }) }));
    const create = () => new HttpTransport({ baseUrl: `${origin}/a2a` });
    await using pool = new ResourcePool({ maxSize: 2 }, create);
    const pooled = new PooledTransport(pool);
    const sum = async (id: number) => {
      const sent = codec.encodeRequest(JsonRpcRequest.create(id, 'add', [id, 1]));
      const received = await pooled.send(sent);
      expect(received.headers['x-correlation-id']).toBe(sent.correlationId);
      expect(codec.decodeResponse(received)).toMatchObject({ id, result: id + 1 });
    };
    await Promise.all([1, 2, 3, 4, 5, 6].map(sum));
    expect(pool.stats()).toMatchObject({ created: 2, destroyed: 0 });
  });

  test.each([{}, { 'content-length': 1_000_000 }])(
    'answers 413 to an upload with headers %o that has not ended',
    async (headers) => {
      const origin = await host(createUniversalServer({ MCP: codec }, { maxBodyBytes: 100 }));
      const upload = nodeRequest(`${origin}/mcp`, { method: 'POST', headers });
      upload.write(' '.repeat(101));
      const [answer] = await once(upload, 'response');
      expect([answer.statusCode, await text(answer)]).toEqual([413, expect.stringMatching(/100/)]);
      upload.destroy();
    },
  );

  test.each([
    ['/mcp', 'chunked', 413, 'close'],
    ['/mcp', 'of a stated length', 413, 'keep-alive'],
    ['/other', 'chunked', 404, 'keep-alive'],
  ])('serves the next request after a body to %s, %s', async (path, how, status, connection) => {
    const origin = await host(createUniversalServer({ MCP: codec }, { maxBodyBytes: 100 }));
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    onTestFinished(() => agent.destroy());
    const post = async (to: string, body: string, headers = {}) => {
      const upload = nodeRequest(origin + to, { method: 'POST', agent, headers });
      const [answer] = await once(upload.end(body), 'response');
      await text(answer);
      return [answer.statusCode, answer.headers.connection];
    };
    const headers = how === 'chunked' ? { 'transfer-encoding': 'chunked' } : {};
    expect(await post(path, ' '.repeat(300_000), headers)).toEqual([status, connection]);
    expect(await post('/mcp', call('a', [], 1))).toEqual([200, 'keep-alive']);
  });

  test('names the cause when a body parser has run first', async () => {
    const onError = vi.fn();
    const ours = getRequestListener(createUniversalServer({ MCP: codec }, { onError }));
    const origin = await listen((incoming, out) => text(incoming).then(() => ours(incoming, out)));
    const post = async (body: RequestInit['body']) => {
      const answer = await fetch(`${origin}/mcp`, { method: 'POST', body, duplex: 'half' });
      return [answer.status, ((await answer.json()) as any).error.data];
    };
    const [body, reason] = [call('a', [], 1), expect.stringMatching(/read before it reached/)];
    expect(await post(body)).toEqual([500, reason]);
    expect(onError.mock.calls).toMatchObject([[{ message: reason }, {}]]);
    expect(await post(new Blob([body]).stream())).toEqual([400, reason]);
  });

  test("aborts a method's signal when the client hangs up", async () => {
    const [started, controller] = [pending<AbortSignal>(), new AbortController()];
    const MCP = jsonRpcHandler({
      wait: (_, { signal }) => (started.resolve(signal!), once(signal!, 'abort')),
    });
    const http = new HttpTransport({ baseUrl: await host(createUniversalServer({ MCP })) });
    const sent = request({ uri: '/mcp', body: bytes(call('wait')) });
    const sending = http.send(sent, { signal: controller.signal });
    const signal = await started.promise;
    controller.abort('stop');
    await expect(sending).rejects.toBe('stop');
    await vi.waitFor(() => expect(signal.aborted).toBe(true));
  });
});

describe('our client over sockets', () => {
  test('says why a connection failed', async () => {
    const http = new HttpTransport({ baseUrl: await listen(({ socket }) => socket.destroy()) });
    const expected = { kind: 'network', message: expect.stringMatching(/closed|ECONNRESET/) };
    await expect(http.send(request())).rejects.toMatchObject(expected);
  });

  test('applies the size limit after decompression, and drops the stale headers', async () => {
    const baseUrl = await listen((_, out) => {
      out.setHeader('content-encoding', 'gzip').end(gzipSync('x'.repeat(1000)));
    });
    const { body, headers } = await new HttpTransport({ baseUrl }).send(request());
    expect([body.length, headers['content-encoding']]).toEqual([1000, undefined]);
    const limited = new HttpTransport({ baseUrl, maxResponseBytes: 999 });
    await expect(limited.send(request())).rejects.toMatchObject({ kind: 'serialization' });
  });

  test('follows a 307 with its body', async () => {
    const baseUrl = await listen((incoming, out) => {
      if (incoming.url === '/moved') incoming.pipe(out);
      else out.writeHead(307, { location: '/moved' }).end();
    });
    const sent = request({ body: bytes('again') });
    expect(textOf((await new HttpTransport({ baseUrl }).send(sent)).body)).toBe('again');
    expect(textOf(sent.body)).toBe('again');
  });

  test('closes the connection of a stream that is left early', async () => {
    const closed = pending();
    const baseUrl = await listen((_, out) => out.on('close', closed.resolve).write('data: 1\n\n'));
    for await (const chunk of (await new HttpTransport({ baseUrl }).stream(request())).body) {
      expect(textOf(chunk)).toBe('data: 1\n\n');
      break;
    }
    await expect(closed.promise).resolves.toBeUndefined();
  });
});
