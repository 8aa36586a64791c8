import {
  createUniversalServer,
  JsonRpcError,
  jsonRpcHandler,
  JsonRpcRequest,
  JsonRpcResponse,
} from 'foundation-utils/transport';
import { describe, expect, test, vi } from 'vitest';
import { call } from '../helpers.js';

describe.each<[string, unknown]>([
  ['NaN', NaN],
  ['Infinity', Infinity],
  ['-Infinity', -Infinity],
  ['NaN in an array', [1, NaN]],
  ['Infinity deep in an object', { rows: [{ none: null, mean: Infinity }] }],
  ['NaN from toJSON', { toJSON: () => NaN }],
  ['a boxed NaN', Object(NaN)],
  ['NaN in a typed array', Float64Array.of(NaN)],
])('%s is not written as null', (_, value) => {
  test('in a result', async () => {
    const method = () => value;
    const onError = vi.fn();
    const text = await jsonRpcHandler({ method }, { onError }).handleText(call('method', [], 1));
    expect(JSON.parse(text!)).toEqual(JsonRpcResponse.error(1, -32603, 'Internal error'));
    expect(onError).toHaveBeenCalledExactlyOnceWith(
      expect.objectContaining({ name: 'TypeError', message: expect.stringMatching(/no JSON/) }),
      { method: 'method' },
    );
  });

  test('by the codec', () => {
    const codec = jsonRpcHandler({});
    const refusal = expect.objectContaining({ name: 'ProtocolError', kind: 'serialization' });
    expect(() => codec.encodeResponse(JsonRpcResponse.success(1, value))).toThrow(refusal);
    expect(() => codec.encodeRequest(JsonRpcRequest.create(1n, 'a', [value]))).toThrow(refusal);
  });
});

test("a method's own error is still sent if its data holds NaN", async () => {
  const refuse = () => Promise.reject(new JsonRpcError(-32602, 'Not a number', { got: NaN }));
  const error = { code: -32602, message: 'Not a number', data: { got: null } };
  const handler = jsonRpcHandler({ refuse });
  expect(JSON.parse(await handler.handleText(call('refuse', [], 1)))).toMatchObject({ error });

  const response = await createUniversalServer({ A: refuse })(new Request('http://a.test/a'));
  expect([response.status, await response.json()]).toMatchObject([400, { error }]);

  const failure = JsonRpcResponse.error(1, error.code, error.message, { got: NaN });
  expect(handler.decodeResponse(handler.encodeResponse(failure))).toMatchObject({ error });
});

test('the error names the member, and a true null is still written', async () => {
  const onError = vi.fn();
  const fine = { none: null, text: 'NaN', list: [undefined] };
  const handler = jsonRpcHandler({ bad: () => ({ mean: NaN }), fine: () => fine }, { onError });
  const text = await handler.handleText(`[${call('bad', [], 1)},${call('fine', [], 2)}]`);
  expect(JSON.parse(text!)[1].result).toEqual({ ...fine, list: [null] });
  expect(onError.mock.calls[0]![0].message).toBe('NaN in the member "mean" has no JSON form');
});
