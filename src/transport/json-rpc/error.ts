import { checkString, wrongType } from '../../core/checks.js';
import { membersOf } from '../checks.js';

/** What a failed response holds in its `error` member: a code, a message and any data. */
export interface JsonRpcErrorObject {
  code: number;
  message: string;
  data?: unknown;
}

// The errors that JSON-RPC 2.0 defines, with the messages that it gives them.
export const PARSE_ERROR: JsonRpcErrorObject = { code: -32700, message: 'Parse error' };
export const INVALID_REQUEST: JsonRpcErrorObject = { code: -32600, message: 'Invalid Request' };
export const METHOD_NOT_FOUND: JsonRpcErrorObject = { code: -32601, message: 'Method not found' };
export const INTERNAL_ERROR: JsonRpcErrorObject = { code: -32603, message: 'Internal error' };

/**
 * Marks a `JsonRpcError` from any copy of this package. Checking `name` instead would also match
 * other libraries' errors, whose text must not be sent to the client.
 */
const BRAND = Symbol.for('foundation-utils.JsonRpcError');

/**
 * The error that a method throws to tell the client what went wrong. Its code, message and data are
 * sent in the response, whereas any other error is hidden from the client.
 */
export class JsonRpcError extends Error {
  override readonly name = 'JsonRpcError';
  readonly code: number;
  readonly data: unknown;

  static {
    Object.defineProperty(this.prototype, BRAND, { value: true });
  }

  /**
   * `options.cause` is never sent to the client.
   * @throws TypeError unless `code` is an integer and `message` a string.
   */
  constructor(code: number, message: string, data?: unknown, options?: { cause?: unknown }) {
    if (!Number.isInteger(code)) throw wrongType('code', 'an integer', code);
    checkString('message', message);
    super(message, options);
    this.code = code;
    this.data = data;
  }

  /** The error as it goes on the wire. */
  toJSON(): JsonRpcErrorObject {
    const { code, message, data } = this;
    return data === undefined ? { code, message } : { code, message, data };
  }
}

export function isJsonRpcError(value: unknown): value is JsonRpcError {
  return membersOf(value)[BRAND] === true;
}

/** One of the specification's errors, with the reason after its message. */
export function withReason({ code, message }: JsonRpcErrorObject, reason: string): JsonRpcError {
  return new JsonRpcError(code, `${message}: ${reason}`);
}
