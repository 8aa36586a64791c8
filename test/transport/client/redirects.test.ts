import type { IncomingMessage, ServerResponse } from 'node:http';
import { text } from 'node:stream/consumers';
import { inspect } from 'node:util';
import { HttpTransport } from 'foundation-utils/transport';
import { describe, expect, test, vi } from 'vitest';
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

/** A `fetch` that redirects the first request to `location`, and answers the next with `status`. */
function movedTo(location: string, status = 200) {
  return vi
    .fn(async (_url: string, _init: RequestInit) => new Response('answer', { status }))
    .mockResolvedValueOnce(new Response(null, { status: 308, headers: { location } }));
}

test('a POST follows its host from http to https, with its body and none of our headers', async () => {
  const fetch = movedTo('https://a.test/rpc');
  const http = new HttpTransport({ baseUrl: 'http://a.test', headers, fetch });
  const own = { 'content-type': 'text/plain', 'x-token': 'own-secret' };
  expect(textOf((await http.send(request({ headers: own, body: bytes('x') }))).body)).toBe(
    'answer',
  );
  const [url, init] = fetch.mock.calls[1]!;
  expect([url, init.method, init.body, init.headers]).toEqual([
    'https://a.test/rpc',
    'POST',
    bytes('x'),
    { 'content-type': 'text/plain' },
  ]);
});

test.each([
  ['http://a.test', 'https://b.test'],
  ['http://a.test', 'https://a.test:8443'],
  ['https://a.test', 'http://a.test'],
])('a POST does not go from %s to %s', async (baseUrl, location) => {
  const fetch = movedTo(location);
  const sent = new HttpTransport({ baseUrl, fetch }).send(request());
  await expect(sent).rejects.toThrow(/another origin/);
  expect(fetch).toHaveBeenCalledOnce();
});

test('a refusal after a redirect says that the headers stayed behind', async () => {
  const fetch = movedTo('https://a.test/rpc', 401);
  const http = new HttpTransport({ baseUrl: 'http://a.test', headers, fetch });
  await expect(http.send(request())).rejects.toThrow(/HTTP 401, after a redirect.*headers/);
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

describe('in a browser, which hides redirects', () => {
  function browser(redirected: boolean) {
    const hidden = { type: 'opaqueredirect', status: 0, headers: new Headers(), body: null };
    const fetch = vi.fn(async (_url: string, { redirect }: RequestInit) =>
      redirect === 'manual'
        ? (hidden as never)
        : Object.defineProperty(new Response('answer'), 'redirected', { value: redirected }),
    );
    return { fetch, http: new HttpTransport({ baseUrl: 'http://a.test', headers, fetch }) };
  }

  test('a POST fails, says why, and is not sent twice', async () => {
    const { fetch, http } = browser(true);
    const error = await failureOf(http.send(request()));
    expect([error.message, error.isRetryable()]).toEqual([expect.stringMatching(/browser/), false]);
    expect(fetch).toHaveBeenCalledOnce();
  });

  test('a GET is left to the browser to follow, without our headers', async () => {
    const { fetch, http } = browser(true);
    const answer = await http.send(request({ method: 'GET', headers: { range: 'bytes=0-1' } }));
    expect(textOf(answer.body)).toBe('answer');
    expect(fetch.mock.calls[1]![1].headers).toEqual({ range: 'bytes=0-1' });
  });

  test('a GET fails if it is redirected only when it has our headers', async () => {
    await expect(browser(false).http.send(request({ method: 'GET' }))).rejects.toThrow(/browser/);
  });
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
