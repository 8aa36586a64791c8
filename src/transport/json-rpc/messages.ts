import { checkString, wrongType } from '../../core/checks.js';
import { INVALID_REQUEST, JsonRpcError, type JsonRpcErrorObject } from './error.js';

/** The `jsonrpc` member of every message. */
export const JSONRPC_VERSION = '2.0';

/** Pairs a response with its request. An integer too large for a `number` is read as a `bigint`. */
export type JsonRpcId = string | number | bigint | null;

/** A call that gets no response. */
export interface JsonRpcNotification {
  jsonrpc: typeof JSONRPC_VERSION;
  method: string;
  /** An array or an object. */
  params?: object;
}

/** A call that gets a response with the same `id`. */
export interface JsonRpcRequest extends JsonRpcNotification {
  id: JsonRpcId;
}

interface Success<R> {
  jsonrpc: typeof JSONRPC_VERSION;
  id: JsonRpcId;
  result: R;
  error?: never;
}

interface Failure {
  jsonrpc: typeof JSONRPC_VERSION;
  id: JsonRpcId;
  error: JsonRpcErrorObject;
  result?: never;
}

/** The answer to a request: a `result` or an `error`, never both. */
export type JsonRpcResponse<R = unknown> = Success<R> | Failure;

/** The members of `value`, or none if it is not an object. */
export function membersOf(value: unknown): Record<string, unknown> {
  // The cast only lets us look: any object may be asked for any member.
  return typeof value === 'object' && value !== null ? (value as Record<string, unknown>) : {};
}

export function isId(id: unknown): id is JsonRpcId {
  if (typeof id === 'number') return !Number.isNaN(id);
  return typeof id === 'string' || typeof id === 'bigint' || id === null;
}

function checkId(id: JsonRpcId): void {
  if (!isId(id) || id === Infinity || id === -Infinity) {
    throw wrongType('id', 'a string, a finite number or null', id);
  }
}

/** Why `value` is neither a request nor a notification. `data` names a wrong member. */
export function callErrorOf(value: unknown): JsonRpcErrorObject | undefined {
  const { jsonrpc, method, params, id } = membersOf(value);
  if (typeof method !== 'string') return INVALID_REQUEST;
  if (jsonrpc !== JSONRPC_VERSION) return { ...INVALID_REQUEST, data: 'jsonrpc must be "2.0"' };
  if (params !== undefined && (typeof params !== 'object' || params === null)) {
    return { ...INVALID_REQUEST, data: 'params must be an array or an object, or be left out' };
  }
  if (id === undefined || isId(id)) return undefined;
  return { ...INVALID_REQUEST, data: 'id must be a string, a number or null' };
}

/** Makes and recognises notifications. */
export const JsonRpcNotification = {
  /**
   * Absent or `null` params are left out.
   * @throws TypeError unless `method` is a string and `params` an array or an object.
   */
  create(this: void, method: string, params?: object | null): JsonRpcNotification {
    checkString('method', method);
    if (params === undefined || params === null) return { jsonrpc: JSONRPC_VERSION, method };
    if (typeof params !== 'object') throw wrongType('params', 'an array or an object', params);
    return { jsonrpc: JSONRPC_VERSION, method, params };
  },

  /** Whether `value` is a well-formed call with no `id`. */
  isValid(this: void, value: unknown): value is JsonRpcNotification & { id?: never } {
    return callErrorOf(value) === undefined && membersOf(value).id === undefined;
  },
};

/** Makes and recognises requests. */
export const JsonRpcRequest = {
  /**
   * Absent or `null` params are left out.
   * @throws TypeError for an id, method or params that JSON-RPC does not allow.
   */
  create(this: void, id: JsonRpcId, method: string, params?: object | null): JsonRpcRequest {
    checkId(id);
    return { ...JsonRpcNotification.create(method, params), id };
  },

  /** Whether `value` is a well-formed call with an `id`, which may be `null`. */
  isValid(this: void, value: unknown): value is JsonRpcRequest {
    return callErrorOf(value) === undefined && membersOf(value).id !== undefined;
  },
};

/** Makes and recognises responses. */
export const JsonRpcResponse = {
  /** An `undefined` result becomes `null`, since the member is required. */
  success<R>(this: void, id: JsonRpcId, result: R): Success<R extends void ? null : R> {
    checkId(id);
    // The compiler cannot tie `??` to the conditional type.
    return { jsonrpc: JSONRPC_VERSION, id, result: (result ?? null) as R extends void ? null : R };
  },

  /** @throws TypeError unless `code` is an integer and `message` a string. */
  error(this: void, id: JsonRpcId, code: number, message: string, data?: unknown): Failure {
    checkId(id);
    return { jsonrpc: JSONRPC_VERSION, id, error: new JsonRpcError(code, message, data).toJSON() };
  },

  /** Whether `value` is a well-formed response with a `result`, which may be `null`. */
  isSuccess(this: void, value: unknown): value is Success<unknown> {
    const { jsonrpc, id, result, error } = membersOf(value);
    return jsonrpc === JSONRPC_VERSION && isId(id) && result !== undefined && error === undefined;
  },

  /** Whether `value` is a well-formed response with an `error`. */
  isError(this: void, value: unknown): value is Failure {
    const { jsonrpc, id, result, error } = membersOf(value);
    const { code, message } = membersOf(error);
    const isErrorObject = Number.isInteger(code) && typeof message === 'string';
    return jsonrpc === JSONRPC_VERSION && isId(id) && result === undefined && isErrorObject;
  },
};
