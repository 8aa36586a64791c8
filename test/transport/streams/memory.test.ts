import { expect, test } from 'vitest';
import { runModule } from '../../support/program.js';

const MIB = 1024 * 1024;

/** Runs `source` under a 128 MB heap, with a call of `size` bytes that comes a byte at a time. */
function withTrickle(size: number, source: string) {
  const prelude = `
    import * as transport from 'foundation-utils/transport';
    const call = Buffer.from('{"jsonrpc":"2.0","method":"one","id":1}'.padEnd(${size}));
    let at = 0;
    const pull = (feed) => {
      for (const byte of call.subarray(at, (at += 256))) feed.enqueue(Uint8Array.of(byte));
      if (at >= call.length) feed.close();
    };
    const body = new ReadableStream({ pull });
    const server = transport.createUniversalServer({ MCP: transport.jsonRpcHandler({ one: () => 1 }) });
    const fetch = async () => new Response(body);
    const http = new transport.HttpTransport({ fetch, timeoutMs: Infinity });
    const request = { method: 'GET', uri: 'http://a.test', headers: {}, body: Buffer.of(), protocol: 'A' };`;
  return runModule(prelude + source, ['--max-old-space-size=128']);
}

const ANSWER = '{"jsonrpc":"2.0","result":1,"id":1}';

test.for<[string, number, string, string]>([
  [
    'the server reads a body at its limit',
    4 * MIB,
    `const sent = new Request('http://a.test/mcp', { method: 'POST', body, duplex: 'half' });
     console.log(await (await server(sent)).text());`,
    ANSWER,
  ],
  [
    'the server reads from a socket',
    MIB,
    `const { serve } = await import('@hono/node-server');
     const { connect } = await import('node:net');
     serve({ fetch: server, hostname: '127.0.0.1', port: 0 }, ({ port }) => {
       const wire = Buffer.alloc(call.length * 6, '1\\r\\n.\\r\\n');
       call.forEach((byte, index) => (wire[index * 6 + 3] = byte));
       const socket = connect(port, '127.0.0.1');
       socket.write('POST /mcp HTTP/1.1\\r\\nhost: a\\r\\ntransfer-encoding: chunked\\r\\n\\r\\n');
       socket.write(wire);
       socket.write('0\\r\\n\\r\\n');
       socket.on('data', (text) => (console.log(/{.*}/.exec(text)[0]), process.exit()));
     });`,
    ANSWER,
  ],
  [
    'the client reads a response at its limit',
    4 * MIB,
    'console.log(call.equals((await http.send(request)).body));',
    'true',
  ],
  [
    'a stream is read',
    MIB / 2,
    `let chunks = 0;
     for await (const _ of (await http.stream(request)).body) chunks++;
     console.log(chunks);`,
    `${MIB / 2}`,
  ],
  [
    'decodeStream reads an event near its limit',
    4 * MIB - 'data:'.length,
    `async function* chunks() {
       for (const byte of Buffer.from('data:' + call)) yield Uint8Array.of(byte);
     }
     const headers = { 'content-type': 'text/event-stream' };
     const response = { status: 200, headers, body: chunks(), async [Symbol.asyncDispose]() {} };
     for await (const { id } of transport.jsonRpcHandler({}).decodeStream(response)) console.log(id);`,
    '1',
  ],
])('%s, in 1-byte chunks', { timeout: 240_000 }, async ([, size, source, output]) => {
  expect(await withTrickle(size, source)).toEqual({ code: 0, output });
});

test('decodeStream reads a stream that is far larger than the memory it keeps', async () => {
  const source = `
    const params = ['x'.repeat(64 * 1024)];
    const event = 'data:' + JSON.stringify({ jsonrpc: '2.0', method: 'm', params }) + '\\n\\n';
    let sent = 0;
    const events = new ReadableStream({
      pull: (feed) => (sent++ < 4096 ? feed.enqueue(Buffer.from(event)) : feed.close()),
    });
    const headers = { 'content-type': 'text/event-stream' };
    const client = new transport.HttpTransport({ fetch: async () => new Response(events, { headers }) });
    let [count, most] = [0, 0];
    for await (const _ of transport.jsonRpcHandler({}).decodeStream(await client.stream(request))) {
      if (++count % 64 === 0) most = Math.max(most, process.memoryUsage().arrayBuffers);
    }
    console.log(count, most < ${128 * MIB});`;
  expect(await withTrickle(0, source)).toEqual({ code: 0, output: '4096 true' });
});
