import type { IncomingMessage, ServerResponse } from 'node:http';
import { text } from 'node:stream/consumers';
import { inspect } from 'node:util';
import { HttpTransport } from 'foundation-utils/transport';
import { expect, test, vi } from 'vitest';
import { bytes, clientOf, failureOf, listen, request, textOf } from '../helpers.js';

const headers = { 'x-api-key': 'configured-secret' };

/** Redirects `/307?to=…` with that status, and records any other request. */
function peer() {
  const seen: object[] = [];
  const listener = async (incoming: IncomingMessage, out: ServerResponse) => {
    const { method, url = '' } = incoming;
    const body = await text(incoming);
    const [, status, to = '/end'] = /^\/(\d+)(?:\?to=(.*))?$/.exec(url) ?? [];
    if (status) out.writeHead(+status, { location: decodeURIComponent(to) });
    else seen.push({ method, url, body, headers: incoming.headers });
    out.end('answer');
  };
  return { seen, listener };
}

test.each([
  ['POST', 307],
  ['POST', 308],
  ['PUT', 301],
  ['DELETE', 302],
  ['GET', 303],
])('a %s follows a %i on its origin, whole', async (method, status) => {
  const { seen, listener } = peer();
  const http = await clientOf(listener, { headers });
  const body = method === 'GET' ? '' : 'payload';
  const answer = await http.send(request({ method, uri: `/${status}`, body: bytes(body) }));
  expect(textOf(answer.body)).toBe('answer');
  expect(seen).toMatchObject([{ method, url: '/end', body, headers }]);
});

test.each([
  ['POST', 301, 'send'],
  ['POST', 302, 'send'],
  ['POST', 303, 'stream'],
  ['PUT', 303, 'send'],
] as const)('a %s that a %i would turn into a GET fails in %s', async (method, status, how) => {
  const { seen, listener } = peer();
  const http = await clientOf(listener);
  const error = await failureOf(http[how](request({ method, uri: `/${status}` })));
  expect(error).toMatchObject({ kind: 'http', status, headers: { location: '/end' } });
  expect(error.message).toMatch(/into a GET of http:.*\/end$/);
  expect([error.isRetryable(), seen]).toEqual([false, []]);
});

test.each([undefined, (url: string, init: RequestInit) => fetch(url, { ...init })])(
  'a body never goes to another origin, with the fetch %o',
  async (fetch) => {
    const other = peer();
    const origin = await listen(other.listener);
    const http = await clientOf(peer().listener, { headers, fetch });
    const error = await failureOf(
      http.send(request({ uri: `/307?to=${origin}`, body: bytes('x') })),
    );
    expect(error).toMatchObject({ status: 307, message: expect.stringContaining(origin) });
    expect(other.seen).toEqual([]);
  },
);

test('a GET goes to another origin without our headers, and does not regain them', async () => {
  const [home, other] = [peer(), peer()];
  const [baseUrl, origin] = [await listen(home.listener), await listen(other.listener)];
  const http = new HttpTransport({ baseUrl, headers });
  const own = { 'x-token': 'own-secret', range: 'bytes=0-1' };
  const get = (uri: string) =>
    http.send(request({ method: 'GET', uri, headers: own, correlationId: 'id-secret' }));
  await get(`/302?to=${origin}/file`);
  await get(`/302?to=${origin}/302?to=${baseUrl}/back`);
  const seen = [...other.seen, ...home.seen];
  expect(seen).toMatchObject([{ url: '/file', headers: { range: own.range } }, { url: '/back' }]);
  expect(inspect(seen)).not.toMatch(/secret/);
});

test('a loop ends with its status, and is not retryable', async () => {
  const loop = vi.fn((_, out: ServerResponse) => out.writeHead(308, { location: '' }).end());
  const error = await failureOf((await clientOf(loop)).send(request()));
  expect([error.kind, error.status, error.isRetryable()]).toEqual(['http', 308, false]);
  expect(loop).toHaveBeenCalledTimes(21);
});

test.each([
  ['data:,x', /not to an HTTP URL/],
  ['http://[', /not to an HTTP URL/],
  ['http://me:secret@HOST/', /holds credentials/],
])('a redirect to %s is refused', async (location, message) => {
  const http = await clientOf(({ headers }, out) => {
    out.writeHead(307, { location: location.replace('HOST', headers.host!) }).end();
  });
  const error = await failureOf(http.send(request()));
  expect(error).toMatchObject({ status: 307, message: expect.stringMatching(message) });
  expect(inspect(error)).not.toMatch(/secret/);
});

test('a redirect with no location is a plain HTTP error', async () => {
  const http = await clientOf((_, out) => out.writeHead(302).end());
  await expect(http.send(request())).rejects.toThrow(/got HTTP 302$/);
});

test('a location in UTF-8 is read as fetch reads it', async () => {
  const http = await clientOf(({ url, socket }, out) => {
    if (url !== '/rpc') out.end(decodeURI(url!));
    else socket.end('HTTP/1.1 307 Moved\r\nlocation: /café\r\nconnection: close\r\n\r\n');
  });
  expect(textOf((await http.send(request())).body)).toBe('/café');
});

test("a browser's hidden redirect is an error that says so", async () => {
  const hidden = { type: 'opaqueredirect', status: 0, headers: new Headers(), body: null };
  const http = new HttpTransport({ baseUrl: 'http://a.test', fetch: async () => hidden as never });
  const error = await failureOf(http.send(request()));
  expect([error.message, error.isRetryable()]).toEqual([expect.stringMatching(/browser/), false]);
});

test('no redirect is followed after the caller has left', async () => {
  const controller = new AbortController();
  const fetch = vi.fn(async () => {
    await Promise.resolve().then(() => controller.abort('stop'));
    await new Promise(setImmediate);
    return new Response(null, { status: 307, headers: { location: '/next' } });
  });
  const http = new HttpTransport({ baseUrl: 'http://a.test', fetch });
  await expect(http.send(request(), { signal: controller.signal })).rejects.toBe('stop');
  for (let turn = 0; turn < 3; turn++) await new Promise(setImmediate);
  expect(fetch).toHaveBeenCalledOnce();
});
