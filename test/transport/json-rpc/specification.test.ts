import { jsonRpcHandler } from 'foundation-utils/transport';
import { expect, test } from 'vitest';

// The examples in section 7 of the JSON-RPC 2.0 specification.

const handler = jsonRpcHandler({
  subtract: (params: [number, number] | { minuend: number; subtrahend: number }) =>
    Array.isArray(params) ? params[0] - params[1] : params.minuend - params.subtrahend,
  sum: (terms: number[]) => terms.reduce((total, term) => total + term),
  get_data: () => ['hello', 5],
  update: () => {},
  notify_hello: () => {},
  notify_sum: () => {},
});

const message = (method: unknown, params?: unknown, id?: unknown) => ({
  jsonrpc: '2.0',
  method,
  params,
  id,
});
const result = (value: unknown, id: unknown) => ({ jsonrpc: '2.0', result: value, id });
const error = (code: number, text: string, id: unknown = null) => ({
  jsonrpc: '2.0',
  error: { code, message: text },
  id,
});
/** The examples leave out `data`, which is optional. */
const explained = (code: number, message: string) => ({
  ...error(code, message),
  error: { code, message, data: expect.any(String) },
});
const unparsed = explained(-32700, 'Parse error');
const invalid = explained(-32600, 'Invalid Request');

test.each<[string, unknown, unknown]>([
  ['positional params', message('subtract', [42, 23], 1), result(19, 1)],
  ['positional params, swapped', message('subtract', [23, 42], 2), result(-19, 2)],
  ['named params', message('subtract', { subtrahend: 23, minuend: 42 }, 3), result(19, 3)],
  ['named params, swapped', message('subtract', { minuend: 42, subtrahend: 23 }, 4), result(19, 4)],
  ['a notification', message('update', [1, 2, 3, 4, 5]), undefined],
  ['a notification of no method', message('foobar'), undefined],
  ['a missing method', message('foobar', undefined, '1'), error(-32601, 'Method not found', '1')],
  ['invalid JSON', '{"jsonrpc": "2.0", "method": "foobar, "params": "bar", "baz]', unparsed],
  ['an invalid request', message(1, 'bar'), invalid],
  [
    'a batch of invalid JSON',
    `[${JSON.stringify(message('sum', [1, 2, 4], '1'))}, {"jsonrpc": "2.0", "method"]`,
    unparsed,
  ],
  ['an empty batch', [], invalid],
  ['a batch of one invalid member', [1], [invalid]],
  ['a batch of three invalid members', [1, 2, 3], [invalid, invalid, invalid]],
  [
    'a mixed batch',
    [
      message('sum', [1, 2, 4], '1'),
      message('notify_hello', [7]),
      message('subtract', [42, 23], '2'),
      { foo: 'boo' },
      message('foo.get', { name: 'myself' }, '5'),
      message('get_data', undefined, '9'),
    ],
    [
      result(7, '1'),
      result(19, '2'),
      invalid,
      error(-32601, 'Method not found', '5'),
      result(['hello', 5], '9'),
    ],
  ],
  [
    'a batch of notifications',
    [message('notify_sum', [1, 2, 4]), message('notify_hello', [7])],
    undefined,
  ],
])('%s is answered as the specification shows', async (_, sent, expected) => {
  const answer = await handler.handleText(typeof sent === 'string' ? sent : JSON.stringify(sent));
  expect(answer && JSON.parse(answer)).toStrictEqual(expected);
});
