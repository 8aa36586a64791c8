import { ForwardedHeaders, ProtocolHeaders, sanitizeHeaders } from 'foundation-utils/transport';
import { afterEach, expect, test, vi } from 'vitest';

const UUID = /^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/;

afterEach(() => void vi.unstubAllGlobals());

test('absent and empty protocol headers get their defaults', () => {
  expect(ProtocolHeaders.fromHeaders({ 'x-correlation-id': '' }).toHeaders()).toStrictEqual({
    'x-protocol': 'UNKNOWN',
    'x-protocol-version': '1.0',
    'x-correlation-id': expect.stringMatching(UUID),
  });
});

test('a correlation id is made where there is no randomUUID', () => {
  vi.stubGlobal('crypto', { getRandomValues: crypto.getRandomValues.bind(crypto) });
  const [first, second] = [{}, {}].map((none) => ProtocolHeaders.fromHeaders(none).correlationId);
  expect(first).toMatch(UUID);
  expect(second).not.toBe(first);
});

test('protocol headers are read in any letter case and survive a round trip', () => {
  const headers = {
    'X-Protocol': 'A2A',
    'X-PROTOCOL-VERSION': '2',
    'x-Correlation-Id': 'c',
    'X-Client-Agent-ID': 'a',
    'x-trace-id': 't',
  };
  const read = ProtocolHeaders.fromHeaders(headers);
  const fields = { protocol: 'A2A', version: '2', correlationId: 'c' };
  expect(read).toEqual({ ...fields, clientAgentId: 'a', traceId: 't' });
  expect(ProtocolHeaders.fromHeaders(new Headers(headers))).toEqual(read);
  expect(ProtocolHeaders.toHeaders(read)).toEqual(Object.fromEntries(new Headers(headers)));
});

test('sanitizing drops what must not be forwarded, from a record or from Headers', () => {
  const dropped = `Keep-Alive Proxy-Authenticate PROXY-AUTHORIZATION TE Trailer Transfer-Encoding
    Upgrade Host Content-Length Content-Type Accept-Encoding x-hop X-Other`.split(/\s+/);
  const headers = {
    ...Object.fromEntries(dropped.map((name) => [name, '1'])),
    Connection: 'close, X-Hop ,x-other',
    Authorization: 'Bearer t',
  };
  expect(sanitizeHeaders(headers).asMap()).toStrictEqual({ authorization: 'Bearer t' });
  expect(sanitizeHeaders(new Headers(headers)).asMap()).toEqual({ authorization: 'Bearer t' });
});

test('repeated headers are joined, and undefined ones skipped', () => {
  const headers = { Accept: 'a', accept: ['b', 'c'], cookie: ['x=1', 'y=2'], gone: undefined };
  expect(sanitizeHeaders(headers).asMap()).toStrictEqual({ accept: 'a, b, c', cookie: 'x=1; y=2' });
});

test('a header named __proto__ is only a header', () => {
  const map = sanitizeHeaders(JSON.parse('{"__proto__":"x"}')).asMap();
  expect(Object.entries(map)).toEqual([['__proto__', 'x']]);
});

test('forwarded headers cannot be changed from outside', () => {
  const forwarded = new ForwardedHeaders({ a: '1', host: 'h' });
  forwarded.asMap().host = 'h';
  expect(forwarded.asMap()).toEqual({ a: '1' });
});

test.each<[unknown, RegExp]>([
  ['secret\r\nx: 1', /CR or LF/],
  ['secret\n', /CR or LF/],
  ['secret\0', /control character/],
  ['secret日本', /beyond Latin-1/],
  [7, /must be a string/],
])('the value %j is refused, and is not quoted', (value, message) => {
  const traceId = value as string;
  const fields = { protocol: 'A', version: '1', correlationId: 'c', traceId };
  for (const refused of [
    () => sanitizeHeaders({ a: traceId }),
    () => ProtocolHeaders.fromHeaders({ 'x-trace-id': traceId }),
    () => ProtocolHeaders.toHeaders(fields),
  ]) {
    expect(refused).toThrow(message);
    expect(refused).not.toThrow(/secret/);
  }
});

test('a bad name, or headers that are not a record, are refused', () => {
  expect(() => sanitizeHeaders({ 'a\nb': '1' })).toThrow('"a\\nb" is not a header name');
  expect(() => sanitizeHeaders(new Map() as never)).toThrow(/plain object/);
});
