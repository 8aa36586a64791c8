// Picks the messages out of content that need not be JSON-RPC at all: the data of an event, or the
// body of a 202. Heartbeats, `[DONE]`, "Accepted" and the like are skipped. A damaged response is
// never skipped, because it may be the failure of a call.

import { membersOf } from '../checks.js';
import { lenientTextOf } from '../streams/bytes.js';
import { type JsonRpcError, PARSE_ERROR } from './error.js';
import { readMessages } from './incoming.js';
import type { JsonRpcMessage } from './messages.js';
import type { Parsed } from './parser.js';
import { asMessage, parsingError, requireMessage } from './received.js';

/** Matches the name of a member that only a response has. */
const OUTCOME_NAME = /"(result|error)"\s*:/;

/** Whether `value` reports an error in any format, or gives a result as JSON-RPC does. */
function isMeantAsResponse(value: unknown): boolean {
  const { jsonrpc, id, result, error } = membersOf(value);
  if (error) return true;
  return result !== undefined && (jsonrpc !== undefined || id !== undefined);
}

/**
 * Whether content that the parser refused with `error` must be reported. That is so for JSON-RPC
 * that is past one of our limits, and for a response that is not valid JSON or UTF-8.
 */
function isRefusedMessage(content: Uint8Array, error: JsonRpcError): boolean {
  const text = lenientTextOf(content);
  if (!text.includes('"jsonrpc"')) return false;
  return error.code !== PARSE_ERROR.code || OUTCOME_NAME.test(text);
}

/** Returns the valid messages of a parsed value or batch, and skips the rest. */
export function messagesIn(parsed: Parsed): JsonRpcMessage[] {
  if (parsed.error !== undefined) return [];
  return [readMessages(parsed, asMessage)].flat().filter((message) => message !== undefined);
}

/**
 * Checks that {@link messagesIn} skips nothing that matters. `parsed` is the parsed `content`.
 * @throws ProtocolError for a damaged response, or a message that is past one of the limits.
 */
export function checkSkipped(content: Uint8Array, { values, error }: Parsed): void {
  if (error !== undefined && isRefusedMessage(content, error)) throw parsingError(error);
  for (const value of values) {
    if (isMeantAsResponse(value)) requireMessage(value);
  }
}
