// Checks the values that a client receives from a server, and words the errors for bad ones.

import { membersOf } from '../checks.js';
import { ProtocolError } from '../errors.js';
import { JsonRpcError } from './error.js';
import {
  callErrorOf,
  isResponse,
  type JsonRpcCall,
  type JsonRpcMessage,
  JsonRpcResponse,
} from './messages.js';

/** How many characters of a peer's own error are quoted in one of our messages. */
const MAX_QUOTE_LENGTH = 200;

/** Shortens a peer's text for an error message, and puts it on one line. */
export function quote(text: string): string {
  const start = text.slice(0, MAX_QUOTE_LENGTH).replace(/\p{Cc}+/gu, ' ');
  return text.length > MAX_QUOTE_LENGTH ? `${start}…` : start;
}

/** Turns a `JsonRpcError` from the parser into a `ProtocolError`. */
export function parsingError(cause: JsonRpcError): ProtocolError {
  const reason = typeof cause.data === 'string' ? `: ${cause.data}` : '';
  return new ProtocolError('parsing', cause.message + reason, { cause });
}

/** Runs `decode`, and turns a `JsonRpcError` from the parser into a `ProtocolError`. */
export function withProtocolErrors<M>(decode: () => M): M {
  try {
    return decode();
  } catch (error) {
    throw error instanceof JsonRpcError ? parsingError(error) : error;
  }
}

/**
 * Returns `value` if it is a response. An error with no `id` gets an id of `null`. JSON-RPC asks
 * for that, but MCP lets a server leave the id out.
 */
function asResponse(value: unknown): JsonRpcResponse | undefined {
  if (isResponse(value)) return value;
  const withId = { id: null, ...membersOf(value) };
  return JsonRpcResponse.isError(withId) ? withId : undefined;
}

/** Returns `value` if it is a request, a notification or a response. */
export function asMessage(value: unknown): JsonRpcMessage | undefined {
  // The cast is safe, because `callErrorOf` has checked every member.
  return callErrorOf(value) === undefined ? (value as JsonRpcCall) : asResponse(value);
}

/** Makes the error for a value that is not a response. `detail` is added to its message. */
export function notAResponse(detail = ''): ProtocolError {
  const needs = 'jsonrpc "2.0", an id, and either a result or an error with a code and a message';
  return new ProtocolError('validation', `Not a JSON-RPC 2.0 response: it needs ${needs}${detail}`);
}

/** Quotes the `error` of a malformed response, so that the cause of the failure is not hidden. */
function peerErrorIn(value: unknown): string {
  const { error } = membersOf(value);
  return error ? `. The peer's error is ${quote(JSON.stringify(error))}` : '';
}

/** @throws ProtocolError unless `value` is a response. */
export function requireResponse(value: unknown): JsonRpcResponse {
  const response = asResponse(value);
  if (response === undefined) throw notAResponse(peerErrorIn(value));
  return response;
}

/** @throws ProtocolError unless `value` is a request, a notification or a response. */
export function requireMessage(value: unknown): JsonRpcMessage {
  return asMessage(value) ?? requireResponse(value);
}
