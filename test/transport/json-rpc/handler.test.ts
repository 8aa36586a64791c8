import { getEventListeners, once } from 'node:events';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import {
  type JsonRpcContext,
  JsonRpcError,
  jsonRpcHandler,
  type JsonRpcHandler,
} from 'foundation-utils/transport';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { bytes, call, pending, request, textOf } from '../helpers.js';

const echo = jsonRpcHandler({ echo: (params) => params, one: () => 1 });

async function ask(handler: JsonRpcHandler, text: string): Promise<any> {
  return JSON.parse((await handler.handleText(text))!);
}

function raise(error: unknown): never {
  throw error;
}

afterEach(() => void vi.restoreAllMocks());

describe('ids', () => {
  const reply = (id: string) => `{"jsonrpc":"2.0","result":1,"id":${id}}`;
  const withMembers = (members: string) => `{"jsonrpc":"2.0","method":"one",${members}}`;
  const ids = ['0', '-0', '1.0', '1e2', '1E+400', '9007199254740993', 'null', '""', '"7"'];

  test.each([...ids, '"\\u0041"', '"a\\\\"', '"\\",}"', '"名"'])(
    'the id %s comes back character for character',
    async (id) => {
      expect(await echo.handleText(withMembers(`"id" :\r\n ${id} `))).toBe(reply(id));
    },
  );

  test('each member of a batch keeps its own id', async () => {
    const members = ids.flatMap((id) => [withMembers(`"id":${id}`), call('one')]);
    expect(await echo.handleText(`[${members.join()}]`)).toBe(`[${ids.map(reply).join()}]`);
  });

  test.each([
    '"id":1.0,"params":{"id":2}',
    '"params":["\\"id\\":3"],"id":1.0,"idle":4',
    '"id":[5,6],"id":1.0',
    '"\\u0069\\u0064":1.0',
  ])('the id is found among %s', async (members) => {
    expect(await echo.handleText(withMembers(members))).toBe(reply('1.0'));
  });

  test('an id inside params does not turn a notification into a request', async () => {
    expect(await echo.handleText(call('echo', { id: 1 }))).toBeUndefined();
  });

  test.each([
    [call('one', null, 7), 7, /params/],
    ['{"method":"one","id":7}', 7, /jsonrpc/],
    [call('one', [], { a: 1 }), null, /id must/],
    [call('one', [], true), null, /id must/],
  ])('the near miss %s is explained, under its id if it has one', async (text, id, why) => {
    const error = { code: -32600, data: expect.stringMatching(why) };
    expect(await ask(echo, text)).toMatchObject({ id, error });
  });
});

describe('methods', () => {
  test.each(['__proto__', 'toString', 'constructor', 'hasOwnProperty', ''])(
    'the name "%s" is not found',
    async (name) => expect((await ask(echo, call(name, [], 1))).error.code).toBe(-32601),
  );

  test('a method that returns nothing has a null result', async () => {
    const handler = jsonRpcHandler({ nothing: () => {} });
    expect((await ask(handler, call('nothing', [], 1))).result).toBeNull();
  });

  test('a method gets absent params as undefined, the request, the signal and its object', async () => {
    const methods = { spy: vi.fn() };
    const { signal } = new AbortController();
    const sent = request({ body: bytes(call('spy')) });
    await jsonRpcHandler(methods).handleRequest(sent, { signal });
    expect(methods.spy).toHaveBeenCalledWith(undefined, { request: sent, signal });
    expect(methods.spy.mock.contexts[0]).toBe(methods);
  });

  test('the calls of a batch run concurrently and are answered in order', async () => {
    const gate = pending<string>();
    const handler = jsonRpcHandler({ wait: () => gate.promise, open: () => gate.resolve('late') });
    const answers = await ask(handler, `[${call('wait', [], 1)},${call('open', [], 2)}]`);
    expect(answers).toMatchObject([{ id: 1, result: 'late' }, { id: 2 }]);
  });

  test('the answer to a notification waits for its method', async () => {
    const order: string[] = [];
    const slow = () => new Promise(setImmediate).then(() => order.push('method'));
    await jsonRpcHandler({ slow }).handleText(call('slow'));
    expect(order).toEqual(['method']);
  });
});

describe('the signals of a batch', () => {
  const batch = (size: number) =>
    request({
      body: bytes(
        `[${Array(size)
          .fill(call('wait', [], 1))
          .join()}]`,
      ),
    });

  test('all abort with the request, which has one listener however many calls listen', async () => {
    const controller = new AbortController();
    const handler = jsonRpcHandler({
      wait: (_, { signal }) => once(signal!, 'abort').then(() => signal!.reason),
    });
    const answering = handler.handleRequest(batch(20), { signal: controller.signal });
    expect(getEventListeners(controller.signal, 'abort')).toHaveLength(1);
    controller.abort('gone');
    const answers = JSON.parse(textOf((await answering).body));
    expect(answers).toMatchObject(Array.from({ length: 20 }, () => ({ result: 'gone' })));
  });

  test('leave no listener behind, even if one is first read after the answer', async () => {
    const { signal } = new AbortController();
    const contexts: JsonRpcContext[] = [];
    const wait = (_: unknown, context: JsonRpcContext) =>
      contexts.push(context) === 1 && context.signal!.aborted;
    await jsonRpcHandler({ wait }).handleRequest(batch(2), { signal });
    expect(contexts.map((context) => ({ ...context }).signal!.aborted)).toEqual([false, false]);
    expect(getEventListeners(signal, 'abort')).toEqual([]);
  });

  test('start aborted if the client has gone', async () => {
    const handler = jsonRpcHandler({ wait: (_, { signal }) => signal!.reason });
    const { body } = await handler.handleRequest(batch(2), { signal: AbortSignal.abort('gone') });
    expect(JSON.parse(textOf(body))).toMatchObject([{ result: 'gone' }, { result: 'gone' }]);
  });
});

describe('errors', () => {
  test('a JsonRpcError goes to the client, without its cause', async () => {
    const onError = vi.fn();
    const error = new JsonRpcError(-32602, 'Bad "x"\n', { field: 'x' }, { cause: 'secret' });
    const handler = jsonRpcHandler({ fail: async () => raise(error) }, { onError });
    const expected = { code: -32602, message: 'Bad "x"\n', data: { field: 'x' } };
    expect((await ask(handler, call('fail', [], 1))).error).toEqual(expected);
    expect(onError).not.toHaveBeenCalled();
  });

  test.each<[string, () => unknown]>([
    ['a throw', () => raise(new Error('secret'))],
    ['a rejection', () => Promise.reject(new Error('secret'))],
    ['a thrown undefined', () => raise(undefined)],
    ['a look-alike error', () => raise({ code: -32000, message: 'secret' })],
    ['a result that is not JSON', () => 1n],
    ['a function', () => () => 'secret'],
    ['a symbol', async () => Symbol('secret')],
    ['a result whose toJSON gives nothing', () => ({ toJSON() {} })],
    ['error data that is not JSON', () => raise(new JsonRpcError(1, 'secret', 1n))],
  ])('%s is a bare -32603, reaches onError and spares the rest of the batch', async (_, fail) => {
    const onError = vi.fn();
    const handler = jsonRpcHandler({ fail, one: () => 1 }, { onError });
    expect(await ask(handler, `[${call('fail', [], 1)},${call('one', [], 2)}]`)).toEqual([
      { jsonrpc: '2.0', id: 1, error: { code: -32603, message: 'Internal error' } },
      { jsonrpc: '2.0', id: 2, result: 1 },
    ]);
    expect(onError.mock.calls.map(([, source]) => source)).toEqual([{ method: 'fail' }]);
  });

  test("a notification's JsonRpcError has no client to go to, so it reaches onError", async () => {
    const [onError, error] = [vi.fn(), new JsonRpcError(1, 'No')];
    const handler = jsonRpcHandler({ fail: () => raise(error) }, { onError });
    expect(await handler.handleText(call('fail'))).toBeUndefined();
    expect(onError).toHaveBeenCalledExactlyOnceWith(error, { method: 'fail' });
  });

  test('with no onError, or one that fails, the console gets every error', async () => {
    const log = vi.spyOn(console, 'error').mockImplementation(() => {});
    const methods = { fail: () => raise('first') };
    await jsonRpcHandler(methods).handleText(call('fail'));
    await jsonRpcHandler(methods, { onError: async () => raise('later') }).handleText(call('fail'));
    const both = expect.objectContaining({ error: 'later', suppressed: 'first' });
    await vi.waitFor(() => expect(log.mock.calls).toEqual([['first'], [both]]));
  });

  test.each<[any, any, RegExp]>([
    [undefined, {}, /methods must be an object/],
    [new Map(), {}, /plain object/],
    [{ sum: 1 }, {}, /"sum" must be a function/],
    [{}, { maxDepth: 0 }, /maxDepth/],
    [{}, { maxBatchSize: 1.5 }, /maxBatchSize/],
    [{}, { onError: true }, /onError/],
    [{}, { maxBatch: 1 }, /Unknown option "maxBatch"/],
  ])('methods %o with options %o are refused by name', (methods, options, message) => {
    expect(() => jsonRpcHandler(methods, options)).toThrow(message);
  });

  test('a body that is neither text nor bytes is a TypeError', async () => {
    await expect(echo.handleText({} as never)).rejects.toThrow(/body must be a Uint8Array/);
  });
});

describe('limits', () => {
  const batch = (size: number) =>
    `[${Array(size)
      .fill(call('one', [1, 2], 1))
      .join()}]`;
  const nested = (depth: number) => call('one', 'X', 1).replace('"X"', arrays(depth - 1));
  const arrays = (depth: number) => '['.repeat(depth) + ']'.repeat(depth);

  test('a batch of 1,000 is served, and one of 1,001 is refused before any call runs', async () => {
    const one = vi.fn();
    const { error } = await ask(jsonRpcHandler({ one }), batch(1001));
    expect(error).toEqual({ code: -32600, message: expect.stringMatching(/batch.*1000/) });
    expect(one).not.toHaveBeenCalled();
    expect(await ask(echo, batch(1000))).toHaveLength(1000);
  });

  test('depth 128 is served, and depth 129 is refused', async () => {
    expect((await ask(echo, nested(128))).result).toBe(1);
    expect((await ask(echo, nested(129))).error.message).toMatch(/depth limit of 128/);
  });

  test.each([
    [`{"id":1.0,"params":${arrays(200)}}`, '1.0'],
    [`{"params":${arrays(200)},"id":"last"}`, '"last"'],
    [`{"params":[{"id":1},${arrays(200)}]}`, 'null'],
    [`{"id":${arrays(200)}}`, 'null'],
    [`{"id":1 "x","params":${arrays(200)}}`, 'null'],
  ])('call %#, nested too deep, is refused under the id that can be read', async (text, id) => {
    expect(await echo.handleText(text)).toMatch(new RegExp(`limit of 128"},"id":${id}}$`));
  });

  test('a batch nested too deep runs nothing, and refuses each of its requests', async () => {
    const one = vi.fn();
    const text = `[${call('one', [], 'a')},${call('one')},${nested(200)}]`;
    const error = { code: -32600 };
    expect(await ask(jsonRpcHandler({ one }), text)).toMatchObject([
      { id: 'a', error },
      { id: 1, error },
    ]);
    expect(one).not.toHaveBeenCalled();
  });

  test('a body past a limit is never parsed', async () => {
    const bodies = [arrays(1_000_000), batch(2000)];
    const parse = vi.spyOn(JSON, 'parse');
    for (const body of bodies) expect(await echo.handleText(body)).toMatch(/limit/);
    expect(parse).not.toHaveBeenCalled();
  });

  test('brackets and commas inside strings count for nothing', async () => {
    const params = ['\\', '"[{,'.repeat(2000)];
    expect(await ask(echo, `[${call('echo', params, 1)}]`)).toMatchObject([{ result: params }]);
  });

  test('both limits can be set', async () => {
    const handler = jsonRpcHandler({}, { maxBatchSize: 2, maxDepth: 3 });
    expect((await ask(handler, batch(3))).error.message).toMatch(/limit of 2/);
    expect((await ask(handler, nested(4))).error.message).toMatch(/limit of 3/);
  });
});

describe('encodings', () => {
  const params = ['é 日本語 עברית 🎉'];
  const clean = call('echo', params, 1);
  const utf16 = (text: string) => Buffer.from(text, 'utf16le');

  async function post(body: Uint8Array, type = 'application/json', more = {}): Promise<any> {
    const headers = { 'Content-TYPE': type, ...more };
    return JSON.parse(textOf((await echo.handleRequest(request({ body, headers }))).body));
  }

  test.each(['ISO-8859-1', 'windows-1252', 'Shift_JIS', 'utf-16'])(
    'ASCII, or marked UTF-8, is served under the label %s',
    async (charset) => {
      const type = `application/json; charset=${charset}`;
      expect((await post(bytes(call('echo', ['a'], 1)), type)).result).toEqual(['a']);
      expect((await post(bytes(`\uFEFF${clean}`), type)).result).toEqual(params);
    },
  );

  test.each([
    ['gzip', gzipSync],
    ['deflate', deflateSync],
    ['br', brotliCompressSync],
  ])('the content coding %s is named, unless it was undone on the way', async (coding, pack) => {
    const headers = { 'Content-Encoding': coding };
    const { error } = await post(pack(clean), undefined, headers);
    expect(error).toMatchObject({ code: -32700, data: expect.stringContaining(coding) });
    expect((await post(bytes(clean), undefined, headers)).result).toEqual(params);
  });

  test.each<[string, string, string?]>([
    ['a byte-order mark', `\uFEFF${clean}`],
    ['CRLF', `${JSON.stringify(JSON.parse(clean), null, '\t').replaceAll('\n', '\r\n')}\r\n`],
    ['a charset', clean, 'Application/JSON;Charset="UTF-8"'],
    ["curl's default type", clean, 'application/x-www-form-urlencoded'],
  ])('a body with %s works as a clean one does', async (_, text, type) => {
    expect((await post(bytes(text), type)).result).toEqual(params);
    expect((await ask(echo, text)).result).toEqual(params);
  });

  test.each<[string, Uint8Array, RegExp, string?]>([
    ['UTF-16LE', utf16(clean), /UTF-16/],
    ['UTF-16BE', utf16(clean).swap16(), /UTF-16/],
    ['marked UTF-16LE', utf16(`\uFEFF${clean}`), /UTF-16/],
    ['marked UTF-16BE', utf16(`\uFEFF${clean}`).swap16(), /UTF-16/],
    ['Latin-1', Buffer.from(call('echo', ['é'], 1), 'latin1'), /not valid UTF-8/],
    ['a declared charset', bytes(clean), /Shift_JIS/, 'application/json; charset=Shift_JIS'],
    ['gzip', Uint8Array.of(0x1f, 0x8b, 8), /gzip/],
  ])('a body in %s gets a parse error that names the cause', async (_, body, cause, type) => {
    const error = { code: -32700, message: expect.stringMatching(cause) };
    expect(await post(body, type)).toEqual({ jsonrpc: '2.0', id: null, error });
  });
});
