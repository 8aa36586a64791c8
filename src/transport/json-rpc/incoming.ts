import { membersOf } from '../checks.js';
import { JsonRpcError } from './error.js';
import { callErrorOf, type JsonRpcCall } from './messages.js';
import { DEFAULT_LIMITS, parse, type Parsed } from './parser.js';

/**
 * What {@link parseIncoming} gives: a request, a notification or a batch. In a batch, each invalid
 * member is replaced by the `JsonRpcError` with which to answer it.
 */
export type JsonRpcIncoming = JsonRpcCall | (JsonRpcCall | JsonRpcError)[];

/** Matches a JSON number that has no fraction or exponent. */
const INTEGER = /^-?\d+$/;

/**
 * Passes the message, or each message of a batch, through `read`. An integer id that is too large
 * for a `number` is first replaced by its exact value as a `bigint`.
 * @throws JsonRpcError if the parser refused the whole body.
 */
export function readMessages<M>(parsed: Parsed, read: (value: unknown) => M): M | M[] {
  const { isBatch, values, idTexts, error } = parsed;
  if (error !== undefined) throw error;
  const readAt = (value: unknown, index: number): M => {
    const members = membersOf(value);
    const idText = idTexts[index] ?? '';
    if (!Number.isSafeInteger(members.id) && INTEGER.test(idText)) members.id = BigInt(idText);
    return read(value);
  };
  return isBatch ? values.map(readAt) : readAt(values[0], 0);
}

function callOrError(value: unknown): JsonRpcCall | JsonRpcError {
  const invalid = callErrorOf(value);
  if (invalid !== undefined) return new JsonRpcError(invalid.code, invalid.message, invalid.data);
  // The cast is safe, because `callErrorOf` has checked every member.
  return value as JsonRpcCall;
}

/**
 * Parses the calls that a client sent, for a server that dispatches them itself. It takes JSON text
 * or UTF-8 bytes, and applies the default limits of `jsonRpcHandler`.
 * @throws JsonRpcError -32700 or -32600, ready to be sent back, if the body as a whole is bad.
 */
export function parseIncoming(body: string | Uint8Array): JsonRpcIncoming {
  const incoming = readMessages(parse(body, DEFAULT_LIMITS), callOrError);
  if (incoming instanceof JsonRpcError) throw incoming;
  return incoming;
}
