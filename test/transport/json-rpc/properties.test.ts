import fc from 'fast-check';
import {
  JsonRpcError,
  jsonRpcHandler,
  JsonRpcResponse,
  parseIncoming,
} from 'foundation-utils/transport';
import { expect, test } from 'vitest';
import { bytes, request, textOf } from '../helpers.js';

const SETTINGS = { seed: 20_100_326, numRuns: 1000 };

const handler = jsonRpcHandler(
  { echo: (params) => params, fail: () => Promise.reject(new Error('secret')) },
  { onError: () => {} },
);

const anyJson = fc.jsonValue({ maxDepth: 2, stringUnit: 'binary' });
const nearCall = fc.record(
  {
    id: anyJson,
    params: fc.oneof(anyJson, fc.record({ id: anyJson })),
    jsonrpc: fc.constantFrom('2.0', '2.0', '2.0', 2),
    method: fc.constantFrom('echo', 'fail', '__proto__', 1),
  },
  { requiredKeys: ['jsonrpc', 'method'] },
);
const nearBody = fc
  .oneof(nearCall, fc.array(fc.oneof(nearCall, anyJson), { maxLength: 4 }))
  .map((value) => bytes(JSON.stringify(value)));
const damagedBody = fc
  .tuple(nearBody, fc.nat(), fc.constantFrom(...bytes('"\\[]{},: 0'), 0, 0xff))
  .map(([body, at, byte]) => body.with(at % body.length, byte));
const anyBody = fc.oneof(fc.uint8Array(), fc.json().map(bytes), nearBody, damagedBody);

test('any body gets a valid response or none', async () => {
  const isAnswered = async (body: Uint8Array) => {
    const { status, body: answer } = await handler.handleRequest(request({ body }));
    expect(status).toBe(answer.length === 0 ? 202 : 200);
    if (status === 202) return;
    const responses = [JSON.parse(textOf(answer))].flat();
    expect(responses).not.toEqual([]);
    for (const each of responses) {
      expect(JsonRpcResponse.isSuccess(each) || JsonRpcResponse.isError(each)).toBe(true);
    }
  };
  await fc.assert(fc.asyncProperty(anyBody, isAnswered), { ...SETTINGS, numRuns: 3000 });
});

test('parseIncoming gives a message or throws a JsonRpcError', () => {
  const isRead = (body: Uint8Array) => {
    try {
      return typeof parseIncoming(body) === 'object';
    } catch (error) {
      return error instanceof JsonRpcError;
    }
  };
  expect(fc.check(fc.property(anyBody, isRead), SETTINGS).counterexample).toBeNull();
});

test('each request of a batch gets its own id and params back, whatever they hold', async () => {
  const id = fc.option(fc.oneof(fc.string(), fc.integer(), fc.constant(null)), { nil: undefined });
  const calls = fc.array(fc.record({ params: fc.record({ id: anyJson }), id }), { minLength: 1 });
  const echoes = fc.asyncProperty(calls, fc.nat(2), async (batch, indent) => {
    const sent = batch.map((each) => ({ ...each, jsonrpc: '2.0', method: 'echo' }));
    const due = batch
      .filter((each) => each.id !== undefined)
      .map((each) => ({ jsonrpc: '2.0', result: each.params, id: each.id }));
    const answer = await handler.handleText(JSON.stringify(sent, null, indent));
    expect(answer ?? '[]').toBe(JSON.stringify(due));
  });
  await fc.assert(echoes, { ...SETTINGS, numRuns: 300 });
});
