import { fileURLToPath } from 'node:url';
import { runInNewContext } from 'node:vm';
import { build } from 'esbuild';
import { ResourcePool } from 'foundation-utils';
import * as ours from 'foundation-utils/transport';
import { expect, test, vi } from 'vitest';
import { bytes, call, clientOf, failureOf, handFed, listen, request, textOf } from './helpers.js';

const { outputFiles } = await build({
  entryPoints: [fileURLToPath(new URL('../../src/entries/transport.ts', import.meta.url))],
  bundle: true,
  format: 'iife',
  globalName: 'transport',
  write: false,
});

/** A second copy in a realm of its own, which has Node's globals as a Jest sandbox does. */
const other: typeof ours = runInNewContext(`${outputFiles[0]!.text}; transport`, {
  fetch,
  Response,
  URL,
  TextEncoder,
  TextDecoder,
  AbortController,
  crypto,
  performance,
  setTimeout,
  clearTimeout,
});

test("another copy's JsonRpcError goes to the client, from a method or a handler", async () => {
  const fail = () => Promise.reject(new other.JsonRpcError(7, 'No'));
  const server = ours.createUniversalServer({ A: ours.jsonRpcHandler({ fail }), B: fail });
  for (const path of ['a', 'b']) {
    const init = { method: 'POST', body: call('fail', [], 1) };
    const answer = await server(new Request(`http://localhost/${path}`, init));
    expect(await answer.json()).toMatchObject({ error: { code: 7, message: 'No' } });
  }
});

test("another copy's TransportError counts as one", async () => {
  const cause = new other.TransportError('network', 'Reset');
  expect(new ours.ProtocolError('transport', 'No', { cause }).isRetryable()).toBe(true);

  const fetch = () => Promise.reject(cause);
  const create = () => new ours.HttpTransport({ baseUrl: 'http://a.test', fetch });
  const destroy = vi.fn();
  await using pool = new ResourcePool({ minSize: 0 }, { create, destroy });
  await expect(new ours.PooledTransport(pool).send(request())).rejects.toBe(cause);
  await vi.waitFor(() => expect(destroy).toHaveBeenCalledOnce());
});

test("a pool and transports of one copy serve another's PooledTransport", async () => {
  const http = await clientOf((incoming, out) => incoming.pipe(out));
  await using pool = new ResourcePool({}, () => http);
  const { body } = await new other.PooledTransport(pool).send(request({ body: bytes('echo') }));
  expect(textOf(body)).toBe('echo');
});

test("the bytes and errors of Node's realm are understood in another", async () => {
  const baseUrl = await listen((incoming, out) => {
    if (incoming.url === '/rpc') incoming.pipe(out);
    else incoming.socket.destroy();
  });
  const http = new other.HttpTransport({ baseUrl, headers: { a: '1' } });
  expect(textOf((await http.send(request({ body: Buffer.from('echo') }))).body)).toBe('echo');
  const { message } = await failureOf(http.send(request({ uri: '/reset' })));
  expect(message).toMatch(/failed: .*(closed|ECONNRESET)/);
});

test('a stream from another realm is cancelled by `await using` in this one', async () => {
  const [source, body] = [handFed(), handFed()];
  const fetch = async () => new Response(body.stream);
  {
    await using _stream = new other.IdleTimeoutStream(source.stream, 1000);
    await using _response = await new other.HttpTransport({
      baseUrl: 'http://a.test',
      fetch,
    }).stream(request());
  }
  expect([source.cancel.mock.calls.length, body.cancel.mock.calls.length]).toEqual([1, 1]);
});
