import {
  JSONRPC_VERSION,
  JsonRpcError,
  jsonRpcHandler,
  JsonRpcNotification,
  JsonRpcRequest,
  JsonRpcResponse,
  parseIncoming,
} from 'foundation-utils/transport';
import { describe, expect, test } from 'vitest';
import { bytes, call, response, textOf } from '../helpers.js';

const jsonrpc = JSONRPC_VERSION;

describe('messages', () => {
  test.each(['request-123', 'abc-def-456', 1, 42, 1234567890, null])(
    'the id %o makes a valid request and comes back in its response',
    async (id) => {
      const sent = JsonRpcRequest.create(id, 'ping', { n: 1 });
      expect(sent).toStrictEqual({ jsonrpc: '2.0', id, method: 'ping', params: { n: 1 } });
      expect(JsonRpcRequest.isValid(sent)).toBe(true);
      const answer = await jsonRpcHandler({ ping: () => 'pong' }).handleText(JSON.stringify(sent));
      expect(JSON.parse(answer!)).toStrictEqual(JsonRpcResponse.success(id, 'pong'));
    },
  );

  test('absent and null params are left out', () => {
    expect(JsonRpcRequest.create(1, 'a')).toStrictEqual({ jsonrpc, id: 1, method: 'a' });
    expect(JsonRpcNotification.create('a', null)).toStrictEqual({ jsonrpc, method: 'a' });
  });

  test.each<[unknown, boolean, boolean]>([
    [{ jsonrpc, method: 'a', id: null }, true, false],
    [{ jsonrpc, method: 'a', params: [] }, false, true],
    [{ jsonrpc: '1.0', method: 'a', id: 1 }, false, false],
    [{ jsonrpc, method: 'a', id: NaN }, false, false],
    [null, false, false],
  ])('%o is a request: %s, a notification: %s', (value, isRequest, isNotification) => {
    expect(JsonRpcRequest.isValid(value)).toBe(isRequest);
    expect(JsonRpcNotification.isValid(value)).toBe(isNotification);
  });

  test.each<[unknown, boolean, boolean]>([
    [JsonRpcResponse.success(1, undefined), true, false],
    [JsonRpcResponse.error(1, -1, 'No'), false, true],
    [{ ...JsonRpcResponse.error(1, -1, 'No'), result: 1 }, false, false],
    [{ jsonrpc, id: 1, error: 'No' }, false, false],
    [{ jsonrpc, result: 1 }, false, false],
  ])('%o is a success: %s, an error: %s', (value, isSuccess, isError) => {
    expect(JsonRpcResponse.isSuccess(value)).toBe(isSuccess);
    expect(JsonRpcResponse.isError(value)).toBe(isError);
  });

  test('an error response has data only when it is given', () => {
    expect(JsonRpcResponse.error(1, 5, 'No').error).toStrictEqual({ code: 5, message: 'No' });
    expect(JsonRpcResponse.error(1, 5, 'No', null).error.data).toBeNull();
  });

  test.each<[string, () => unknown]>([
    ['id', () => JsonRpcRequest.create(undefined as never, 'a')],
    ['id', () => JsonRpcResponse.success(Infinity, 1)],
    ['method', () => JsonRpcNotification.create(1 as never)],
    ['params', () => JsonRpcRequest.create(1, 'a', 'text' as never)],
    ['code', () => new JsonRpcError(1.5, 'No')],
    ['message', () => JsonRpcResponse.error(1, 1, undefined as never)],
  ])('a bad %s is refused by name', (name, make) => {
    expect(make).toThrow(new RegExp(`^${name} must be`));
  });
});

describe('parseIncoming', () => {
  test('tells a request from a notification by its id, in text or bytes', () => {
    expect(parseIncoming(call('a', [1], null))).toEqual(JsonRpcRequest.create(null, 'a', [1]));
    expect(parseIncoming(bytes(call('a')))).toStrictEqual(JsonRpcNotification.create('a'));
  });

  test('puts an error in the place of an invalid member of a batch', () => {
    expect(parseIncoming(`[${call('a')},1]`)).toEqual([
      JsonRpcNotification.create('a'),
      new JsonRpcError(-32600, 'Invalid Request'),
    ]);
  });

  test('throws the error that the client is due', () => {
    const unparsed = { name: 'JsonRpcError', code: -32700, cause: expect.any(SyntaxError) };
    expect(() => parseIncoming('{"a')).toThrow(expect.objectContaining(unparsed));
    expect(() => parseIncoming('{}')).toThrow(expect.objectContaining({ code: -32600 }));
  });

  test('reads an id past 2^53 as a bigint', () => {
    const text = '{"jsonrpc":"2.0","method":"a","id":9007199254740993}';
    expect(parseIncoming(text)).toMatchObject({ id: 9007199254740993n });
  });
});

describe('the codec', () => {
  const codec = jsonRpcHandler({}, { protocolName: 'A2A' });
  const big = 2n ** 64n + 1n;
  const ofKind = (kind: string) => expect.objectContaining({ name: 'ProtocolError', kind });

  test('calls survive a round trip', () => {
    const calls = [JsonRpcRequest.create(big, 'a', ['é']), JsonRpcNotification.create('b')];
    const universal = codec.encodeRequest(calls);
    expect(universal).toMatchObject({ method: 'POST', protocol: 'A2A' });
    expect(textOf(universal.body)).toContain('"id":18446744073709551617}');
    expect(codec.decodeRequest(universal)).toStrictEqual(calls);
  });

  test.each([
    [JsonRpcResponse.success(big, null), 200],
    [[JsonRpcResponse.error('x', 1, 'No', [1])], 200],
    [undefined, 202],
  ])('the response %o survives a round trip, with status %i', (message, status) => {
    const universal = codec.encodeResponse(message);
    expect(universal.status).toBe(status);
    expect(codec.decodeResponse(universal)).toStrictEqual(message);
  });

  test.each<[string, () => unknown]>([
    ['parsing', () => codec.decodeResponse(response({ body: bytes('<html>') }))],
    ['validation', () => codec.decodeResponse(response({ body: bytes('{"result":1}') }))],
    ['validation', () => codec.encodeRequest([])],
    ['validation', () => codec.encodeRequest({ method: 'a' } as never)],
    ['validation', () => codec.encodeRequest({} as never)],
    ['validation', () => codec.encodeRequest(1 as never)],
    ['serialization', () => codec.encodeResponse(JsonRpcResponse.success(1, () => 1))],
    ['serialization', () => codec.encodeRequest(JsonRpcRequest.create(1, 'a', [1n]))],
  ])('a failure of %s is a ProtocolError of that kind', (kind, fail) => {
    expect(fail).toThrow(ofKind(kind));
  });

  const events = (text: string) =>
    codec.decodeResponse(
      response({ body: bytes(text), headers: { 'Content-Type': 'text/event-stream' } }),
    );
  const [first, second] = [JsonRpcResponse.success(1, 'é'), JsonRpcResponse.error(2, 1, 'No')];

  test.each(['\n', '\r\n', '\r'])('an event stream with %j gives its response', (newline) => {
    const lines = [
      ': keep-alive\n\nid: 1\nretry: 5\ndata: \n',
      `data:${call('notifications/progress')}\n\ndata: ${call('ping', {}, 1)}\n`,
      'event: other\ndata: not JSON\n',
      `event: message\ndata: ${JSON.stringify(first).replace(',', ',\ndata: ')}\n\n`,
    ];
    expect(events(lines.join('\n').replaceAll('\n', newline))).toEqual(first);
  });

  test('an event stream with several responses gives an array', () => {
    const [a, b] = [first, second].map((each) => JSON.stringify(each));
    expect(events(`data: ${a}\n\ndata: ${b}`)).toEqual([first, second]);
    expect(events(`data: [${a},${b}]\n\n`)).toEqual([first, second]);
  });

  test.each([
    ['', /no JSON-RPC response/],
    [`data: ${call('notifications/progress')}\n\n`, /no JSON-RPC response/],
    ['data: {"jsonrpc":', /^Parse error: .*ends too soon/],
  ])('the event stream %j is no answer', (text, message) => {
    expect(() => events(text)).toThrow(message);
  });

  test('a body that is not bytes is a TypeError', () => {
    expect(() => codec.decodeResponse(response({ body: [1] as never }))).toThrow(TypeError);
  });
});
