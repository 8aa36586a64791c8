import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { defer } from 'foundation-utils';
import { expect, test, vi } from 'vitest';
import { withMcpServer } from '../../docs/examples/mcp-server.js';
import { call } from './helpers.js';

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
