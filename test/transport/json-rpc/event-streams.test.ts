import fc from 'fast-check';
import {
  jsonRpcHandler,
  JsonRpcNotification,
  JsonRpcRequest,
  JsonRpcResponse,
} from 'foundation-utils/transport';
import { describe, expect, test } from 'vitest';
import { bytes, collect, event, EVENT_STREAM, response, streamOf } from '../helpers.js';

const codec = jsonRpcHandler({});
const answer = JsonRpcResponse.success(1, 'é');
const failure = JsonRpcResponse.error(1, -32603, 'The agent broke');
const progress = JsonRpcNotification.create('notifications/progress', { progress: 1 });
const json = JSON.stringify(answer);

type Part = string | Uint8Array;
const latin1 = (text: string) => Buffer.from(text, 'latin1');
const join = (parts: Part[]) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const whole = (body: Uint8Array) => codec.decodeResponse(response({ body, headers: EVENT_STREAM }));
const streamed = (chunks: Uint8Array[]) => collect(codec.decodeStream(streamOf(chunks)));

describe.each<[string, (...parts: Part[]) => Promise<unknown[]>]>([
  ['decodeResponse', async (...parts) => [whole(join(parts))].flat()],
  ['decodeStream', (...parts) => streamed([join(parts)])],
  [
    'decodeStream, a byte at a time',
    (...parts) => streamed([...join(parts)].map((byte) => Uint8Array.of(byte))),
  ],
])('%s', (_, read) => {
  test.each([
    ['a byte-order mark', `\ufeffdata: ${json}\n\n`],
    ['no space after the colon', `event:message\ndata:${json}\n\n`],
    ['CRLF', `data: ${json.replace(',', ',\r\ndata: ')}\r\n\r\n`],
    ['CR', `data: ${json.replace(',', ',\rdata: ')}\r\r`],
    ['mixed line endings', `data: ${json.replace(',', ',\rdata\r\ndata:')}\n\r`],
    ['other fields between its lines', `data: ${json.replace(',', ',\n: hi\nid: 1\ndata: ')}\n\n`],
    ['fields that only resemble data', `Data: 1\ndata : 2\ndatum: 3\n data: 4\ndata: ${json}\n\n`],
    ['a byte-order mark that is not first', `\n\ufeffdata: 1\ndata: ${json}\n\n`],
    ['no empty line at the end', `data: ${json}\n`],
    ['no line ending at the end', `data: ${json}`],
  ])('reads an event with %s', async (_, text) => {
    expect(await read(text)).toEqual([answer]);
  });

  test.each(['error', 'update', ''])('gives an error in an event of type "%s"', async (type) => {
    expect(await read(event(answer), `event: ${type}\n`, event(failure))).toEqual([
      answer,
      failure,
    ]);
  });

  test('gives an error that has no id, and keeps a large id exact', async () => {
    const large = 'data: {"jsonrpc":"2.0","id":9007199254740993,"result":1}\n\n';
    expect(await read(large, event({ ...failure, id: undefined }))).toEqual([
      JsonRpcResponse.success(9007199254740993n, 1),
      { ...failure, id: null },
    ]);
  });

  test.each<[string, Part]>([
    ['a heartbeat in JSON', event({ type: 'heartbeat', id: 7, error: null })],
    ['a heartbeat that names the version', event({ jsonrpc: '2.0' })],
    ['other JSON', ['1', 'null', '"ping"', '[]', '[1]', '{}'].map((d) => `data:${d}\n\n`).join('')],
    ['[DONE]', 'data: [DONE]\n\n'],
    ['a malformed notification', event({ ...progress, params: null })],
    ['a comment in Latin-1', latin1(': café\n\n')],
    ['a heartbeat in Latin-1', latin1('event: é\ndata: café\n\n')],
    ['an error event with no data', 'event: error\n\ndata: ping\n\n'],
  ])('skips %s', async (_, noise) => {
    expect(await read(noise, event(answer), noise)).toEqual([answer]);
  });

  test('skips a last event that is cut off at any byte', async () => {
    const last = bytes(`event: message\ndata: ${json}`);
    for (let end = 0; end < last.length; end++) {
      expect(await read(event(answer), last.subarray(0, end))).toEqual([answer]);
    }
  });

  test.each<[string, Part, string, RegExp]>([
    ['an error event in text', 'event: error\ndata: Out of fuel\n\n', 'validation', /Out of fuel/],
    ['an error event in JSON', 'event:error\ndata: {"why":"fuel"}\n\n', 'validation', /fuel/],
    ['an error in another format', event({ error: { message: 'Fuel' } }), 'validation', /Fuel/],
    ['a malformed error', event({ ...failure, error: 'Fuel' }), 'validation', /Fuel/],
    ['a result with no id', event({ ...answer, id: undefined }), 'validation', /needs/],
    ['a response that is not JSON', `data: ${json.slice(0, -1)}\n\n`, 'parsing', /too soon/],
    ['a response in Latin-1', latin1(event(answer)), 'parsing', /not valid UTF-8/],
    ['a batch past the limit', event(Array(1001).fill(progress)), 'parsing', /limit of 1000/],
  ])('does not let %s pass for success', async (_, part, kind, message) => {
    await expect(read(event(answer), part)).rejects.toMatchObject({
      name: 'ProtocolError',
      kind,
      message: expect.stringMatching(message),
    });
  });

  test.each<[string, Part, RegExp]>([
    ['nothing', '', /ended with no JSON-RPC/],
    ['only noise', `: hi\n\n${event({ type: 'ping' })}data: [DONE]\n\n`, /ended with no JSON-RPC/],
    ['half an answer', `${event(progress)}data: ${json.slice(0, 20)}`, /middle of an event/],
  ])('fails on a stream that holds %s', async (_, part, message) => {
    await expect(read(part)).rejects.toMatchObject({
      name: 'ProtocolError',
      message: expect.stringMatching(message),
    });
  });
});

test('decodeResponse names an encoding that hides every event', () => {
  expect(() => whole(Buffer.from(event(answer), 'utf16le'))).toThrow(/UTF-16/);
});

test('any cutting of a stream gives the messages that were written, as the whole does', async () => {
  const text = fc.string({ unit: 'grapheme', maxLength: 8 });
  const id = fc.oneof(fc.nat(), text);
  const message = fc.oneof(
    fc.tuple(id, text).map(([n, result]) => JsonRpcResponse.success(n, result)),
    fc.tuple(id, text).map(([n, why]) => JsonRpcResponse.error(n, -1, why)),
    fc.tuple(id, text).map(([n, method]) => JsonRpcRequest.create(n, method)),
    text.map((method) => JsonRpcNotification.create(method)),
  );
  const written = fc.record({
    content: fc.oneof(message, fc.array(message, { minLength: 1, maxLength: 3 })),
    indent: fc.nat(1),
    field: fc.constantFrom('data:', 'data: '),
    newline: fc.constantFrom('\n', '\r\n', '\r'),
    before: fc.constantFrom('', ': hi\n', 'event: error\n', 'id: 1\n', 'data: [DONE]\n\n', '\n'),
  });
  const stream = fc.record({
    mark: fc.constantFrom('', '\ufeff'),
    events: fc.array(written, { maxLength: 5 }),
    tail: fc.constantFrom('', 'data: {"jsonrpc":"2.0","res', ': bye'),
    sizes: fc.array(fc.nat(40), { size: 'large' }),
  });

  const agrees = fc.asyncProperty(stream, async ({ mark, events, tail, sizes }) => {
    const texts = events.map(({ content, indent, field, newline, before }) => {
      const lines = JSON.stringify(content, null, indent).replace(/^(?=[ [\]{}])/gm, field);
      return `${before}${lines}\n\n`.replaceAll('\n', newline);
    });
    const body = bytes(mark + texts.join('') + event(answer) + tail);
    let at = 0;
    const chunks = [...sizes, body.length].map((size) => body.subarray(at, (at += size)));

    const messages = await streamed(chunks);
    expect(messages).toEqual([...events.flatMap(({ content }) => content), answer]);
    expect(messages.filter((each) => !('method' in each))).toEqual([whole(body)].flat());
  });
  await fc.assert(agrees, { seed: 20_141_028, numRuns: 1000 });
});

test('any cutting of a damaged stream gives what the whole does, if that is accepted', async () => {
  const pieces = ['data:', 'data', 'event:', 'error', ':', ' ', '\r', '\n', '\n\n', '\ufeff', '{'];
  const part = fc.oneof(
    fc.constantFrom<Part>(...pieces, json, event(answer), event(failure), event(progress)),
    fc.uint8Array({ maxLength: 2 }),
  );
  let accepted = 0;
  const agrees = fc.asyncProperty(fc.array(part), fc.array(fc.nat(30)), async (parts, sizes) => {
    const body = join(parts);
    let responses: unknown[];
    try {
      responses = [whole(body)].flat();
    } catch (error) {
      expect(error).toMatchObject({ name: 'ProtocolError' });
      return;
    }
    accepted++;
    let at = 0;
    const chunks = [...sizes, body.length].map((size) => body.subarray(at, (at += size)));
    expect((await streamed(chunks)).filter((each) => !('method' in each))).toEqual(responses);
  });
  await fc.assert(agrees, { seed: 20_141_028, numRuns: 5000 });
  expect(accepted).toBeGreaterThan(300);
});
