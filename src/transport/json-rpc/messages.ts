import { checkString, wrongType } from '../../core/checks.js';
import { membersOf } from '../checks.js';
import { INVALID_REQUEST, JsonRpcError, type JsonRpcErrorObject } from './error.js';

/** The version of JSON-RPC, which every message has as its `jsonrpc` member. */
export const JSONRPC_VERSION = '2.0';

/**
 * The id that pairs a response with its request. An integer too large for a `number` is read as a
 * `bigint`.
 */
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

/** A message that calls a method: either a request or a notification. */
export type JsonRpcCall = JsonRpcRequest | JsonRpcNotification;

/** The response to a request that succeeded, with the method's `result`. */
export interface JsonRpcSuccess<R = unknown> {
  jsonrpc: typeof JSONRPC_VERSION;
  id: JsonRpcId;
  result: R;
  error?: never;
}

/** The response to a request that failed, with the `error` that says why. */
export interface JsonRpcFailure {
  jsonrpc: typeof JSONRPC_VERSION;
  id: JsonRpcId;
  error: JsonRpcErrorObject;
  result?: never;
}

/** The answer to a request: a `result` or an `error`, never both. */
export type JsonRpcResponse<R = unknown> = JsonRpcSuccess<R> | JsonRpcFailure;

/** Any one message, as `decodeStream` gives it: a request, a notification or a response. */
export type JsonRpcMessage = JsonRpcCall | JsonRpcResponse;

export function isId(id: unknown): id is JsonRpcId {
  if (typeof id === 'number') return !Number.isNaN(id);
  return typeof id === 'string' || typeof id === 'bigint' || id === null;
}

function checkId(id: JsonRpcId): void {
  if (!isId(id) || id === Infinity || id === -Infinity) {
    throw wrongType('id', 'a string, a finite number or null', id);
  }
}

/** Whether `value` is a well-formed response of either kind. */
export function isResponse(value: unknown): value is JsonRpcResponse {
  return JsonRpcResponse.isSuccess(value) || JsonRpcResponse.isError(value);
}

/** Whether `value` was meant as a response, well formed or not. */
export function looksLikeResponse(value: unknown): boolean {
  const { method, result, error } = membersOf(value);
  return method === undefined && (result !== undefined || error !== undefined);
}

/**
 * Returns `undefined` if `value` is a valid request or notification, and otherwise the error with
 * which to answer it. If one member is at fault, `data` names it.
 */
export function callErrorOf(value: unknown): JsonRpcErrorObject | undefined {
  if (typeof value !== 'object' || value === null) return INVALID_REQUEST;
  const { jsonrpc, method, params, id } = membersOf(value);
  if (typeof method !== 'string') {
    const hint = looksLikeResponse(value) ? '; this is a response, not a call' : '';
    const data = method === undefined ? `method is missing${hint}` : 'method must be a string';
    return { ...INVALID_REQUEST, data };
  }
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
  /** Makes a response with a `result`. `undefined` becomes `null`, since the member is required. */
  success<R>(this: void, id: JsonRpcId, result: R): JsonRpcSuccess<R extends void ? null : R> {
    checkId(id);
    // The cast is needed because the compiler cannot tell that `?? null` matches the conditional
    // type.
    return { jsonrpc: JSONRPC_VERSION, id, result: (result ?? null) as R extends void ? null : R };
  },

  /** @throws TypeError unless `code` is an integer and `message` a string. */
  error(this: void, id: JsonRpcId, code: number, message: string, data?: unknown): JsonRpcFailure {
    checkId(id);
    return { jsonrpc: JSONRPC_VERSION, id, error: new JsonRpcError(code, message, data).toJSON() };
  },

  /** Whether `value` is a well-formed response with a `result`, which may be `null`. */
  isSuccess(this: void, value: unknown): value is JsonRpcSuccess<unknown> {
    const { jsonrpc, id, result, error } = membersOf(value);
    return jsonrpc === JSONRPC_VERSION && isId(id) && result !== undefined && error === undefined;
  },

  /** Whether `value` is a well-formed response with an `error`. */
  isError(this: void, value: unknown): value is JsonRpcFailure {
    const { jsonrpc, id, result, error } = membersOf(value);
    const { code, message } = membersOf(error);
    const isErrorObject = Number.isInteger(code) && typeof message === 'string';
    return jsonrpc === JSONRPC_VERSION && isId(id) && result === undefined && isErrorObject;
  },
};
