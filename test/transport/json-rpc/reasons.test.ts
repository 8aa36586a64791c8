import fc from 'fast-check';
import { createUniversalServer, jsonRpcHandler } from 'foundation-utils/transport';
import { describe, expect, test } from 'vitest';
import { call } from '../helpers.js';

const rpc = jsonRpcHandler({ one: () => 1 });
const errorOf = async (text: string) => JSON.parse((await rpc.handleText(text))!).error;

describe('the reason in data', () => {
  test.each([
    ['{"a":1,}', 'a trailing comma before "}", at line 1, column 8'],
    ['{\r\n  "a": [1,\r\n  ]\r\n}', 'a trailing comma before "]", at line 3, column 3'],
    ["{'a':1}", 'expected a name in double quotes, at line 1, column 2'],
    ['{"a" 1}', 'expected ":", at line 1, column 6'],
    ['{"a":{} "b":2}', 'expected "," or "}", at line 1, column 9'],
    ['[NaN]', 'expected a value, at line 1, column 2'],
    ['["C:\\dir"]', 'a bad escape in a string, at line 1, column 5'],
    ['["a\nb"]', 'a line break or control character in a string, at line 1, column 4'],
    ['["a', 'a string that is not closed, at line 1, column 4'],
    ['[[], -1.5e3, "\\u00e9\\n"', 'the text ends too soon, at line 1, column 24'],
    ['{}\n{}', 'more text after the end of the JSON, at line 2, column 1'],
  ])('for %j is: %s', async (text, reason) => {
    const data = `invalid JSON: ${reason}`;
    expect(await errorOf(text)).toEqual({ code: -32700, message: 'Parse error', data });
  });

  test.each([
    ['', -32700, /body is empty/],
    ['[]', -32600, /batch is empty/],
    ['null', -32600, /must be an object, got null/],
    [JSON.stringify(call('one', [], 1)), -32600, /must be an object, got string/],
    ['{"jsonrpc":"2.0","id":1}', -32600, /^method is missing$/],
    ['{"jsonrpc":"2.0","method":1,"id":1}', -32600, /method must be a string/],
    ['{"jsonrpc":"2.0","result":1,"id":1}', -32600, /a response, not a call/],
  ])('for %j, with code %i, matches %s', async (text, code, reason) => {
    expect(await errorOf(text)).toMatchObject({ code, data: expect.stringMatching(reason) });
  });

  test('is found for whatever JSON.parse refuses, and never before the damage', async () => {
    const marks = fc.constantFrom(...'"\\[]{},:0-.eu\t'.split(''), '');
    const explains = fc.asyncProperty(fc.json(), fc.nat(), marks, async (json, place, mark) => {
      const at = place % json.length;
      const error = await errorOf(json.slice(0, at) + mark + json.slice(at + 1));
      fc.pre(error?.code === -32700 && json.length > 1);
      const [, column] = /^invalid JSON: (?!undefined).*column (\d+)$/.exec(error.data)!;
      // A word, a number or an escape is blamed from its start.
      expect(Number(column)).toBeGreaterThan(at - 6);
    });
    await fc.assert(explains, { seed: 8259, numRuns: 1000 });
  });
});

describe('the status', () => {
  const server = createUniversalServer({
    MCP: rpc,
    'JSON-RPC': rpc,
    Tools: jsonRpcHandler({}, { protocolName: 'MCP' }),
  });
  const post = (path: string, body: string, headers = {}) =>
    server(new Request(`http://localhost${path}`, { method: 'POST', body, headers }));
  const deep = JSON.parse('['.repeat(200) + ']'.repeat(200));

  test.each([
    ['a result', '{"jsonrpc":"2.0","id":1,"result":{}}', 202],
    ['a batch of errors', '[{"jsonrpc":"2.0","id":1,"error":{"code":1,"message":"No"}}]', 202],
    ['a bad response', '{"jsonrpc":"2.0","id":1,"error":"No"}', 400],
    ['a bad notification', call('one', 1), 400],
    ['a notification nested too deep', call('one', deep), 400],
    ['bad JSON', '{', 400],
    ['a bad request', call('one', 1, 1), 200],
    ['a request nested too deep', call('one', deep, 1), 200],
    ['a request beside a bad notification', `[${call('one', 1)},${call('one', [], 1)}]`, 200],
  ])('for %s follows MCP there, and is 200 elsewhere', async (_, body, status) => {
    const answers = await Promise.all([
      post('/mcp', body),
      post('/tools', body),
      post('/jsonrpc', body, { 'MCP-Protocol-Version': '2025-11-25' }),
      post('/jsonrpc', body),
    ]);
    expect(answers.map((answer) => answer.status)).toEqual([status, status, status, 200]);
    expect(await answers[0].text()).toMatch(status === 202 ? /^$/ : /"error"/);
  });
});
