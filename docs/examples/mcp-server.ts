// An MCP server whose one tool queries PostgreSQL through the pool.
//
//   node --import tsx docs/examples/mcp-server.ts           calls it with the official client
//   node --import tsx docs/examples/mcp-server.ts --serve   keeps it up for a client of your own

import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { fileURLToPath } from 'node:url';
import { serve } from '@hono/node-server';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { defer, type ResourcePool, runMain, ScopedBuilder } from 'foundation-utils';
import { postgresPool } from 'foundation-utils/postgres';
import { createUniversalServer, JsonRpcError, jsonRpcHandler } from 'foundation-utils/transport';
import type pg from 'pg';
import { startPostgres } from './support/local-postgres.js';
import { announcePostgres } from './support/postgres-programs/announce.js';

/** The MCP revisions that this server speaks, newest first. */
const VERSIONS = ['2025-11-25', '2025-06-18', '2025-03-26'];

const STOCK_TOOL = {
  name: 'stock_level',
  description: 'How many of a product are in stock',
  inputSchema: {
    type: 'object',
    properties: { product: { type: 'string' } },
    required: ['product'],
  },
};

interface ToolCall {
  name?: unknown;
  arguments?: { product?: unknown };
}

/** MCP reports a tool's failure as a result, so that the model can read it and try again. */
function toolResult(text: string, isError = false) {
  return { content: [{ type: 'text', text }], isError };
}

function mcpServer(pool: ResourcePool<pg.Client>): (request: Request) => Promise<Response> {
  const mcp = jsonRpcHandler({
    initialize: (params?: { protocolVersion?: unknown }) => ({
      protocolVersion: VERSIONS.find((known) => known === params?.protocolVersion) ?? VERSIONS[0],
      capabilities: { tools: {} },
      serverInfo: { name: 'stock', version: '1.0.0' },
    }),
    ping: () => ({}),
    'tools/list': () => ({ tools: [STOCK_TOOL] }),
    'tools/call': async (params: ToolCall | undefined, { signal }) => {
      if (params?.name !== STOCK_TOOL.name) throw new JsonRpcError(-32602, 'Unknown tool');
      const product = params.arguments?.product;
      if (typeof product !== 'string') return toolResult('product must be a string', true);

      using lease = await pool.acquire({ signal });
      const sql = 'SELECT units FROM stock WHERE product = $1';
      const [row] = (await lease.resource.query<{ units: number }>(sql, [product])).rows;
      return row ? toolResult(`${row.units} in stock`) : toolResult('No such product', true);
    },
  });

  return createUniversalServer({
    MCP: (request, context) => {
      const version = request.headers['mcp-protocol-version'];
      // Thrown outside a method, a JsonRpcError is an HTTP 400, which is what MCP asks for here.
      if (version !== undefined && !VERSIONS.includes(version)) {
        throw new JsonRpcError(-32600, 'Unsupported MCP version', { supported: VERSIONS });
      }
      return mcp.handleRequest(request, context);
    },
  });
}

async function stockShelves(pool: ResourcePool<pg.Client>): Promise<void> {
  using lease = await pool.acquire();
  await lease.resource.query(`
    CREATE TABLE stock (product text PRIMARY KEY, units integer NOT NULL);
    INSERT INTO stock VALUES ('kettle', 12), ('teapot', 3)`);
}

async function listen(fetch: (request: Request) => Promise<Response>) {
  const server = serve({ fetch, hostname: '127.0.0.1', port: 0 });
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  return { server, url: new URL(`http://127.0.0.1:${port}/mcp`) };
}

/** Runs `work` with the server's URL, then stops the server, the pool and the database in turn. */
export function withMcpServer<R>(work: (url: URL) => Promise<R>, signal?: AbortSignal): Promise<R> {
  return new ScopedBuilder()
    .withGuard(() => startPostgres(signal))
    .withGuard(([database]) => postgresPool(database.url, { maxSize: 4 }))
    .withSetup(
      ([, pool]) => listen(mcpServer(pool)),
      ({ server }) => new Promise((resolve) => server.close(resolve)),
    )
    .execute(
      async ([, pool, { url }]) => {
        await stockShelves(pool);
        return work(url);
      },
      { signal },
    );
}

async function callIt(url: URL): Promise<void> {
  const client = new Client({ name: 'example', version: '1.0.0' });
  await using _closing = defer(() => client.close());
  await client.connect(new StreamableHTTPClientTransport(url));
  const { tools } = await client.listTools();
  console.log('Tools:', tools.map((tool) => tool.name).join(', '));
  const result = await client.callTool({ name: 'stock_level', arguments: { product: 'kettle' } });
  console.log('Kettles:', result.content);
}

async function keepServing(url: URL, signal: AbortSignal): Promise<void> {
  console.log(`Listening at ${url.href}; press Ctrl+C to stop`);
  if (!signal.aborted) await once(signal, 'abort');
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  await runMain(async (signal) => {
    await announcePostgres(signal);
    const staysUp = process.argv.includes('--serve');
    await withMcpServer((url) => (staysUp ? keepServing(url, signal) : callIt(url)), signal);
  });
}
