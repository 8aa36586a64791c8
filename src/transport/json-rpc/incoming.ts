import { membersOf } from '../checks.js';
import { JsonRpcError } from './error.js';
import { callErrorOf, type JsonRpcCall } from './messages.js';
import { DEFAULT_LIMITS, parse, type Parsed } from './parser.js';

/** A request, a notification or a batch. An invalid member of a batch is the error to answer. */
export type JsonRpcIncoming = JsonRpcCall | (JsonRpcCall | JsonRpcError)[];

/** Passes the message, or each of a batch, through `read`, with its id unrounded. */
export function readMessages<M>(parsed: Parsed, read: (value: unknown) => M): M | M[] {
  const { isBatch, values, idTexts, error } = parsed;
  if (error !== undefined) throw error;
  const readAt = (value: unknown, index: number): M => {
    const members = membersOf(value);
    const idText = idTexts[index] ?? '';
    if (!Number.isSafeInteger(members.id) && /^-?\d+$/.test(idText)) members.id = BigInt(idText);
    return read(value);
  };
  return isBatch ? values.map(readAt) : readAt(values[0], 0);
}

function callOrError(value: unknown): JsonRpcCall | JsonRpcError {
  const invalid = callErrorOf(value);
  // `callErrorOf` has looked at every member.
  return invalid
    ? new JsonRpcError(invalid.code, invalid.message, invalid.data)
    : (value as JsonRpcCall);
}

/**
 * Reads a body of JSON text or UTF-8 bytes, within the default limits of `jsonRpcHandler`.
 * @throws JsonRpcError -32700 or -32600, ready to be sent back, if the body as a whole is bad.
 */
export function parseIncoming(body: string | Uint8Array): JsonRpcIncoming {
  const incoming = readMessages(parse(body, DEFAULT_LIMITS), callOrError);
  if (incoming instanceof JsonRpcError) throw incoming;
  return incoming;
}
