import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import { defer } from 'foundation-utils';
import {
  HttpTransport,
  type JsonRpcCall,
  jsonRpcHandler,
  JsonRpcNotification,
  JsonRpcRequest,
} from 'foundation-utils/transport';
import { expect, test, vi } from 'vitest';
import { withMcpServer } from '../../docs/examples/mcp-server.js';
import { call, listen } from './helpers.js';

test('the official MCP client initialises, lists tools and calls one that queries PostgreSQL', () =>
  withMcpServer(async (url) => {
    const client = new Client({ name: 'test', version: '1.0.0' });
    await using _closing = defer(() => client.close());
    client.onerror = vi.fn();
    await client.connect(new StreamableHTTPClientTransport(url));
    expect(client.getServerVersion()).toEqual({ name: 'stock', version: '1.0.0' });
    expect(await client.ping()).toEqual({});
    expect((await client.listTools()).tools).toMatchObject([{ name: 'stock_level' }]);

    const stockOf = (product: unknown) =>
      client.callTool({ name: 'stock_level', arguments: { product } });
    // More calls at once than the pool has connections.
    for (const result of await Promise.all(Array(10).fill('kettle').map(stockOf))) {
      expect(result).toEqual({ content: [{ type: 'text', text: '12 in stock' }], isError: false });
    }
    expect(await stockOf("O'Brien's mug")).toMatchObject({ isError: true });
    expect(await stockOf(1)).toMatchObject({ isError: true });
    await expect(client.callTool({ name: 'other' })).rejects.toMatchObject({ code: -32602 });
    expect(client.onerror).not.toHaveBeenCalled();

    const headers = { 'MCP-Protocol-Version': '1999-01-01' };
    const refused = await fetch(url, { method: 'POST', headers, body: call('ping', {}, 1) });
    expect([refused.status, await refused.text()]).toEqual([400, expect.stringMatching(/version/)]);
  }));

test("our client holds a session with the official server, over that server's event streams", async () => {
  const server = new McpServer(
    { name: 'official', version: '1' },
    { capabilities: { logging: {} } },
  );
  await using _closing = defer(() => server.close());
  server.registerTool('greet', {}, async ({ sendNotification }) => {
    await sendNotification({ method: 'notifications/message', params: { level: 'info', data: 1 } });
    return { content: [{ type: 'text', text: 'Grüß dich' }] };
  });
  const official = new StreamableHTTPServerTransport({ sessionIdGenerator: () => 'session-1' });
  await server.connect(official);
  const baseUrl = await listen((incoming, out) => official.handleRequest(incoming, out));

  const headers = { accept: 'application/json, text/event-stream' };
  const [http, codec] = [new HttpTransport({ baseUrl, headers }), jsonRpcHandler({})];
  const session: Record<string, string> = {};
  const types: unknown[] = [];
  const send = async (message: JsonRpcCall | JsonRpcCall[]) => {
    const request = codec.encodeRequest(message);
    const answer = await http.send({ ...request, headers: { ...request.headers, ...session } });
    session['mcp-session-id'] ??= answer.headers['mcp-session-id']!;
    types.push(answer.headers['content-type']);
    return codec.decodeResponse(answer);
  };

  const clientInfo = { name: 'ours', version: '1' };
  const hello = { protocolVersion: '2025-11-25', capabilities: {}, clientInfo };
  expect(await send(JsonRpcRequest.create(1, 'initialize', hello))).toMatchObject({
    result: { serverInfo: { name: 'official' } },
  });
  expect(await send(JsonRpcNotification.create('notifications/initialized'))).toBeUndefined();
  expect(await send(JsonRpcRequest.create(2, 'tools/call', { name: 'greet' }))).toMatchObject({
    id: 2,
    result: { content: [{ text: 'Grüß dich' }] },
  });
  expect(await send([3, 4].map((id) => JsonRpcRequest.create(id, 'ping')))).toHaveLength(2);
  expect(await send(JsonRpcRequest.create(5, 'other'))).toMatchObject({ error: { code: -32601 } });
  expect(types[0]).toBe('text/event-stream');
});
