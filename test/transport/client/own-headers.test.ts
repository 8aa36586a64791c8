import {
  createUniversalServer,
  HttpTransport,
  jsonRpcHandler,
  JsonRpcRequest,
  sanitizeHeaders,
  type UniversalRequest,
} from 'foundation-utils/transport';
import { describe, expect, test } from 'vitest';
import { call, host, request } from '../helpers.js';

const encoded = () => jsonRpcHandler({}).encodeRequest(JsonRpcRequest.create(1, 'a'));

/** Sends `sent` through a transport with these `headers`, and gives the headers that went out. */
async function exchange(sent: UniversalRequest, headers?: Record<string, string>) {
  let seen!: Headers;
  const fetch = async (_url: string, init: RequestInit) => {
    seen = new Headers(init.headers);
    return new Response();
  };
  const answer = await new HttpTransport({ baseUrl: 'http://a.test', fetch, headers }).send(sent);
  return { seen, answer };
}

describe.each([
  ['X-Correlation-Id', 'correlationId'],
  ['X-Protocol', 'protocol'],
] as const)('%s', (name, field) => {
  test("on the request wins over the request's field and the transport's header", async () => {
    for (const base of [encoded(), request()]) {
      const sent = { ...base, headers: { ...base.headers, [name]: 'mine' } };
      expect((await exchange(sent, { [name]: 'configured' })).seen.get(name)).toBe('mine');
    }
  });

  test("on the transport replaces the codec's, but not a field that the caller set", async () => {
    const headers = { [name]: 'configured' };
    expect((await exchange(encoded(), headers)).seen.get(name)).toBe('configured');
    const sent = { ...encoded(), [field]: 'mine' };
    expect((await exchange(sent, headers)).seen.get(name)).toBe('mine');
  });

  test('counts as absent when it is empty', async () => {
    const sent = request({ headers: { [name]: '' } });
    expect((await exchange(sent)).seen.get(name)).toBe(sent[field]);
  });
});

test('a response with no correlation id gets the one that was sent', async () => {
  const { answer } = await exchange(request({ headers: { 'x-correlation-id': 'mine' } }));
  expect(answer.correlationId).toBe('mine');
});

test("a gateway that drops origin gets a browser's call through, with its id", async () => {
  const rpc = jsonRpcHandler({ id: (_, context) => context.request?.correlationId });
  const http = new HttpTransport({ baseUrl: await host(createUniversalServer({ A2A: rpc })) });
  const forward = (incoming: UniversalRequest) => {
    const { origin: _origin, ...headers } = sanitizeHeaders(incoming.headers).asMap();
    return http.send({ ...incoming, headers, correlationId: 'of the gateway' });
  };
  const origin = 'https://app.test';
  const gateway = createUniversalServer({ A2A: forward }, { allowedOrigins: [origin] });
  const headers = { origin, 'x-correlation-id': 'of the page' };
  const init = { method: 'POST', headers, body: call('id', [], 1) };
  const answer = await gateway(new Request('http://gateway.test/a2a', init));
  expect(await answer.json()).toMatchObject({ result: 'of the page' });
  await expect(http.send(request({ uri: '/a2a', headers }))).rejects.toMatchObject({ status: 403 });
});
