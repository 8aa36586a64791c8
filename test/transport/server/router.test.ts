import { ProtocolRouter } from 'foundation-utils/transport';
import { expect, test } from 'vitest';
import { request, response } from '../helpers.js';

test('a request goes to the function or handler of its protocol', async () => {
  const handler = {
    status: 202,
    async handleRequest() {
      return response({ status: this.status });
    },
  };
  const router = new ProtocolRouter().register('A2A', () => response()).register('MCP', handler);
  expect(router.listProtocols()).toEqual(['A2A', 'MCP']);
  expect((await router.routeRequest(request({ protocol: 'A2A' }))).status).toBe(200);
  expect((await router.routeRequest(request({ protocol: 'MCP' }))).status).toBe(202);
});

test('a later handler replaces an earlier one', async () => {
  const router = new ProtocolRouter().register('REST', () => response());
  router.register('REST', () => response({ status: 201 }));
  expect((await router.routeRequest(request())).status).toBe(201);
});

test.each(['mcp', 'toString', '__proto__'])('the protocol %s is not found', async (protocol) => {
  const router = new ProtocolRouter().register('MCP', () => response());
  await expect(router.routeRequest(request({ protocol }))).rejects.toMatchObject({
    kind: 'protocolNotFound',
    message: `The protocol "${protocol}" is not among ["MCP"]`,
  });
});

test("a handler's throw is a rejection with that error", async () => {
  const error = new Error('No');
  const router = new ProtocolRouter().register('REST', () => {
    throw error;
  });
  await expect(router.routeRequest(request())).rejects.toBe(error);
});

test('something that is not a handler is refused by its protocol', () => {
  expect(() => new ProtocolRouter().register('MCP', {} as never)).toThrow(/"MCP".*handleRequest/);
});
