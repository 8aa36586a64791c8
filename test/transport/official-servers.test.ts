// Streaming calls to the servers of the official MCP and A2A SDKs, on loopback.

import { once } from 'node:events';
import type { RequestListener } from 'node:http';
import { AgentCard, Message, Task, TaskStatusUpdateEvent } from '@a2a-js/sdk';
import { AgentEvent, DefaultRequestHandler, InMemoryTaskStore } from '@a2a-js/sdk/server';
import { jsonRpcHandler as a2aRouter, UserBuilder } from '@a2a-js/sdk/server/express';
import { getRequestListener } from '@hono/node-server';
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import { CallToolRequestSchema } from '@modelcontextprotocol/sdk/types.js';
import { createMcpHandler, Server } from '@modelcontextprotocol/server';
import express from 'express';
import { jsonRpcHandler, JsonRpcRequest } from 'foundation-utils/transport';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { clientOf, collect, pending } from './helpers.js';

const codec = jsonRpcHandler({});
const accept = 'application/json, text/event-stream';

/** How the server's work goes on after its first message. Until it is known, the work waits. */
type Outcome = Promise<'succeed' | 'fail'>;

/** A client of `listener`, and a promise that the server has seen the first response close. */
async function connect(listener: RequestListener, headers: Record<string, string>) {
  const closed = pending<unknown>();
  const watched: RequestListener = (incoming, out) => {
    closed.resolve(once(out, 'close'));
    listener(incoming, out);
  };
  return { http: await clientOf(watched, { headers }), closed: closed.promise };
}

const info = { name: 'official', version: '1' };
const options = { capabilities: { tools: {} } };

async function mcpTool(outcome: Outcome, notify: (notification: any) => Promise<void>) {
  const method = 'notifications/progress';
  await notify({ method, params: { progressToken: 't', progress: 1 } });
  if ((await outcome) === 'fail') throw new Error('Out of fuel');
  await notify({ method, params: { progressToken: 't', progress: 2 } });
  return { content: [{ type: 'text' as const, text: 'Grüß dich' }] };
}

async function mcpOf2025(outcome: Outcome): Promise<RequestListener> {
  const { server } = new McpServer(info, options);
  onTestFinished(() => server.close());
  server.setRequestHandler(CallToolRequestSchema, (_, { sendNotification }) =>
    mcpTool(outcome, sendNotification),
  );
  const official = new StreamableHTTPServerTransport({ sessionIdGenerator: undefined });
  await server.connect(official);
  return (incoming, out) => official.handleRequest(incoming, out);
}

async function mcpOf2026(outcome: Outcome): Promise<RequestListener> {
  const makeServer = () => {
    const server = new Server(info, options);
    server.setRequestHandler('tools/call', (_, { mcpReq }) => mcpTool(outcome, mcpReq.notify));
    return server;
  };
  const handler = createMcpHandler(makeServer, { legacy: 'reject' });
  onTestFinished(() => handler.close());
  return getRequestListener((request) => handler.fetch(request));
}

describe.each([
  { revision: '2025-03-26', start: mcpOf2025, headers: {}, meta: {} },
  { revision: '2025-06-18', start: mcpOf2025, headers: {}, meta: {} },
  { revision: '2025-11-25', start: mcpOf2025, headers: {}, meta: {} },
  {
    revision: '2026-07-28',
    start: mcpOf2026,
    headers: { 'mcp-method': 'tools/call', 'mcp-name': 'greet' },
    meta: {
      'io.modelcontextprotocol/protocolVersion': '2026-07-28',
      'io.modelcontextprotocol/clientCapabilities': {},
    },
  },
])('an MCP server of revision $revision', ({ revision, start, headers, meta }) => {
  const params = { name: 'greet', _meta: { ...meta, progressToken: 't' } };
  const request = codec.encodeRequest(JsonRpcRequest.create(1, 'tools/call', params));
  const connectTo = async (outcome: Outcome) =>
    connect(await start(outcome), { accept, 'mcp-protocol-version': revision, ...headers });

  test('gives its progress while the tool runs, and then the result', async () => {
    const outcome = pending<'succeed'>();
    const { http } = await connectTo(outcome.promise);
    const messages = codec.decodeStream(await http.stream(request));
    expect((await messages.next()).value).toMatchObject({ params: { progress: 1 } });
    outcome.resolve('succeed');
    expect(await collect(messages)).toMatchObject([
      { params: { progress: 2 } },
      { id: 1, result: { content: [{ text: 'Grüß dich' }] } },
    ]);
  });

  test('gives the error of a call that fails halfway', async () => {
    const { http } = await connectTo(Promise.resolve('fail'));
    expect(await collect(codec.decodeStream(await http.stream(request)))).toMatchObject([
      { params: { progress: 1 } },
      { id: 1, error: { code: -32603, message: 'Out of fuel' } },
    ]);
  });

  test('sees the connection close when the caller leaves early', async () => {
    const { http, closed } = await connectTo(new Promise(() => {}));
    for await (const message of codec.decodeStream(await http.stream(request))) {
      expect(message).toMatchObject({ method: 'notifications/progress' });
      break;
    }
    await expect(closed).resolves.toEqual([]);
  });
});

function a2aServer(outcome: Outcome): RequestListener {
  const card = AgentCard.fromJSON({
    ...info,
    capabilities: { streaming: true },
    supportedInterfaces: [{ protocolBinding: 'JSONRPC', protocolVersion: '1.0' }],
  });
  const requestHandler = new DefaultRequestHandler(card, new InMemoryTaskStore(), {
    async execute({ taskId, contextId }, bus) {
      const working = { id: taskId, contextId, status: { state: 'TASK_STATE_WORKING' } };
      bus.publish(AgentEvent.task(Task.fromJSON(working)));
      if ((await outcome) === 'fail') {
        // A message may not follow a task, so the SDK ends the stream with an `error` event.
        bus.publish(AgentEvent.message(Message.fromJSON({ messageId: 'm-2' })));
      } else {
        const update = { taskId, contextId, status: { state: 'TASK_STATE_COMPLETED' } };
        bus.publish(AgentEvent.statusUpdate(TaskStatusUpdateEvent.fromJSON(update)));
      }
      bus.finished();
    },
    cancelTask: async () => {},
  });
  return express().use(a2aRouter({ requestHandler, userBuilder: UserBuilder.noAuthentication }));
}

describe('an A2A server', () => {
  const message = { messageId: 'm-1', role: 'ROLE_USER', parts: [{ text: 'Hello' }] };
  const sent = JsonRpcRequest.create(1, 'SendStreamingMessage', { message });
  const request = codec.encodeRequest(sent);
  const connectTo = (outcome: Outcome) =>
    connect(a2aServer(outcome), { accept, 'a2a-version': '1.0' });
  const working = { id: 1, result: { task: { status: { state: 'TASK_STATE_WORKING' } } } };

  test('gives each update of a task as it happens', async () => {
    const outcome = pending<'succeed'>();
    const { http } = await connectTo(outcome.promise);
    const messages = codec.decodeStream(await http.stream(request));
    expect((await messages.next()).value).toMatchObject(working);
    outcome.resolve('succeed');
    expect(await collect(messages)).toMatchObject([
      { id: 1, result: { statusUpdate: { status: { state: 'TASK_STATE_COMPLETED' } } } },
    ]);
  });

  test('gives the error that follows a result, streamed or whole', async () => {
    const log = vi.spyOn(console, 'error').mockImplementation(() => {});
    onTestFinished(() => log.mockRestore());
    const { http } = await connectTo(Promise.resolve('fail'));
    const expected = [working, { id: 1, error: { code: expect.any(Number) } }];
    const whole = await http.send(request);
    expect(new TextDecoder().decode(whole.body)).toContain('event: error');
    expect(codec.decodeResponse(whole)).toMatchObject(expected);
    expect(await collect(codec.decodeStream(await http.stream(request)))).toMatchObject(expected);
  });

  test('sees the connection close when the caller leaves early', async () => {
    const { http, closed } = await connectTo(new Promise(() => {}));
    for await (const update of codec.decodeStream(await http.stream(request))) {
      expect(update).toMatchObject(working);
      break;
    }
    await expect(closed).resolves.toEqual([]);
  });
});
