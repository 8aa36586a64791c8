import { jsonRpcHandler, JsonRpcResponse } from 'foundation-utils/transport';
import { describe, expect, test } from 'vitest';
import { bytes, collect, event, response, streamOf } from '../helpers.js';

const codec = jsonRpcHandler({});
const answer = JsonRpcResponse.success(1, 'done');
const error = { code: -32000, message: 'Session expired' };
const LOGIN_PAGE = '<!doctype html><title>Sign in</title>';

type Read = (status: number, type: string, body: string | Uint8Array) => Promise<unknown[]>;

describe.each<[string, Read]>([
  [
    'decodeResponse',
    async (status, type, content) => {
      const body = typeof content === 'string' ? bytes(content) : content;
      const universal = response({ status, headers: { 'Content-Type': type }, body });
      return [codec.decodeResponse(universal) ?? []].flat();
    },
  ],
  [
    'decodeStream',
    (status, type, body) =>
      collect(codec.decodeStream(streamOf([body], { status, headers: { 'Content-Type': type } }))),
  ],
])('%s', (_, read) => {
  test("gives the peer's error if it has no id, alone or in a batch", async () => {
    const sent = { jsonrpc: '2.0', error };
    const given = { ...sent, id: null };
    expect(await read(200, 'application/json', JSON.stringify(sent))).toEqual([given]);
    expect(await read(400, 'application/json', JSON.stringify([answer, sent]))).toEqual([
      answer,
      given,
    ]);
  });

  test.each([
    [{ error }],
    [{ jsonrpc: '2.0', id: 1, error: 'Session expired' }],
    [{ id: 1, result: null, error }],
  ])('quotes the error in %j, which is not JSON-RPC 2.0', async (sent) => {
    await expect(read(200, 'application/json', JSON.stringify(sent))).rejects.toMatchObject({
      kind: 'validation',
      message: expect.stringContaining('Session expired'),
    });
  });

  test.each([
    ['text/plain', 'Accepted'],
    ['application/json', 'Accepted'],
    ['application/json', '{"status":"accepted"}'],
    ['application/json', 'null'],
    ['text/plain', '\n'],
    ['text/event-stream', ''],
    ['text/event-stream', ': accepted\n\n'],
  ])('takes a 202 of %s with %j for an empty one', async (type, body) => {
    expect(await read(202, type, body)).toEqual([]);
  });

  test('keeps a response that comes with a 202, and reports a malformed one', async () => {
    expect(await read(202, 'application/json', JSON.stringify(answer))).toEqual([answer]);
    expect(await read(202, 'text/event-stream', event(answer))).toEqual([answer]);
    await expect(read(202, 'application/json', '{"error":"Full"}')).rejects.toThrow(/Full/);
  });

  test.each<[string, string | Uint8Array, string]>([
    ['text/html; charset=utf-8', LOGIN_PAGE, 'parsing'],
    ['text/html; charset=iso-8859-1', Buffer.from('<p>Accès', 'latin1'), 'parsing'],
    ['text/plain', 'OK', 'parsing'],
    ['text/plain', '1', 'validation'],
  ])('names the content type %s of a body that it cannot read', async (type, body, kind) => {
    await expect(read(200, type, body)).rejects.toMatchObject({
      name: 'ProtocolError',
      kind,
      message: expect.stringContaining(`content type ${type.split(';')[0]}, not JSON`),
    });
  });

  test('reads JSON under any content type, and does not blame one that is JSON', async () => {
    expect(await read(200, 'text/html', JSON.stringify(answer))).toEqual([answer]);
    await expect(read(200, 'application/json-rpc', '{')).rejects.toThrow(/^Parse error/);
  });
});
