import { JsonRpcError } from './error.js';
import { callErrorOf, membersOf } from './messages.js';
import type { JsonRpcNotification, JsonRpcRequest } from './messages.js';
import { DEFAULT_LIMITS, type Limits, parse } from './parser.js';
import { textOf } from './encoding.js';

export type Call = JsonRpcRequest | JsonRpcNotification;

/** A request, a notification or a batch. An invalid member of a batch is the error to answer. */
export type JsonRpcIncoming = Call | (Call | JsonRpcError)[];

/** Passes the message in `text`, or each of a batch, through `read`, with its id unrounded. */
export function readMessages<M>(
  text: string,
  limits: Limits,
  read: (value: unknown) => M,
): M | M[] {
  const { isBatch, values, idTexts } = parse(text, limits);
  const readAt = (value: unknown, index: number): M => {
    const members = membersOf(value);
    const idText = idTexts[index] ?? '';
    if (!Number.isSafeInteger(members.id) && /^-?\d+$/.test(idText)) members.id = BigInt(idText);
    return read(value);
  };
  return isBatch ? values.map(readAt) : readAt(values[0], 0);
}

function callOrError(value: unknown): Call | JsonRpcError {
  const invalid = callErrorOf(value);
  // `callErrorOf` has looked at every member.
  return invalid ? new JsonRpcError(invalid.code, invalid.message, invalid.data) : (value as Call);
}

/**
 * Reads a body of JSON text or UTF-8 bytes, within the default limits of `jsonRpcHandler`.
 * @throws JsonRpcError -32700 or -32600, ready to be sent back, if the body as a whole is bad.
 */
export function parseIncoming(body: string | Uint8Array): JsonRpcIncoming {
  const incoming = readMessages(textOf(body), DEFAULT_LIMITS, callOrError);
  if (incoming instanceof JsonRpcError) throw incoming;
  return incoming;
}
