import { messageOf, ProtocolError } from '../errors.js';
import { JsonRpcError } from './error.js';
import { type Call, readMessages } from './incoming.js';
import { callErrorOf, JsonRpcResponse } from './messages.js';
import type { Limits } from './parser.js';
import { textOf } from './encoding.js';
import { newCorrelationId } from '../headers/protocol.js';
import type { ProtocolHandler, UniversalRequest, UniversalResponse } from '../universal.js';

type Calls = Call | Call[];
type Responses = JsonRpcResponse | JsonRpcResponse[] | undefined;

const encoder = new TextEncoder();

/** A 200 that carries `text`, or a 202 with no body where there is nothing to say. */
export function jsonResponse(
  text: string | undefined,
  { protocol, correlationId }: Pick<UniversalRequest, 'protocol' | 'correlationId'>,
): UniversalResponse {
  return {
    status: text === undefined ? 202 : 200,
    headers: text === undefined ? {} : { 'content-type': 'application/json' },
    body: encoder.encode(text),
    protocol,
    correlationId,
  };
}

function validCall(value: unknown): Call {
  const invalid = callErrorOf(value);
  // `callErrorOf` has looked at every member.
  if (invalid === undefined) return value as Call;
  const reason = typeof invalid.data === 'string' ? invalid.data : 'method must be a string';
  throw new ProtocolError('validation', `Not a JSON-RPC 2.0 call: ${reason}`);
}

function validResponse(value: unknown): JsonRpcResponse {
  if (JsonRpcResponse.isSuccess(value) || JsonRpcResponse.isError(value)) return value;
  const needs = 'jsonrpc "2.0", an id, and either a result or an error with a code and a message';
  throw new ProtocolError('validation', `Not a JSON-RPC 2.0 response: it needs ${needs}`);
}

function writeMessage(message: Call | JsonRpcResponse): string {
  try {
    if (!('id' in message) || typeof message.id !== 'bigint') return JSON.stringify(message);
    return `${JSON.stringify({ ...message, id: undefined }).slice(0, -1)},"id":${message.id}}`;
  } catch (cause) {
    throw new ProtocolError('serialization', `Cannot write JSON: ${messageOf(cause)}`, { cause });
  }
}

function write(messages: unknown, check: (value: unknown) => Call | JsonRpcResponse): string {
  if (!Array.isArray(messages)) return writeMessage(check(messages));
  if (messages.length === 0) throw new ProtocolError('validation', 'A batch must not be empty');
  return `[${messages.map((message) => writeMessage(check(message))).join(',')}]`;
}

/** JSON-RPC messages to and from the universal form. Each failure is a `ProtocolError`. */
export class JsonRpcCodec implements ProtocolHandler<Calls, Responses> {
  readonly protocolName: string;
  readonly #limits: Limits;

  constructor(protocolName: string, limits: Limits) {
    this.protocolName = protocolName;
    this.#limits = limits;
  }

  /** A POST to the transport's `baseUrl`, with a new correlation id. */
  encodeRequest(request: Calls): UniversalRequest {
    return {
      method: 'POST',
      uri: '',
      headers: { 'content-type': 'application/json', accept: 'application/json' },
      body: encoder.encode(write(request, validCall)),
      protocol: this.protocolName,
      correlationId: newCorrelationId(),
    };
  }

  /** One invalid member fails the whole batch. `parseIncoming` keeps the others. */
  decodeRequest(universal: UniversalRequest): Calls {
    return this.#read(universal, validCall);
  }

  /** `undefined` becomes a 202. The correlation id is left empty, for the server to fill. */
  encodeResponse(response: Responses): UniversalResponse {
    const text = response === undefined ? undefined : write(response, validResponse);
    return jsonResponse(text, { protocol: this.protocolName, correlationId: '' });
  }

  /** An empty body, the answer to notifications, gives `undefined`. */
  decodeResponse(universal: UniversalResponse): Responses {
    return universal.body.length === 0 ? undefined : this.#read(universal, validResponse);
  }

  #read<M>(universal: UniversalRequest | UniversalResponse, check: (value: unknown) => M): M | M[] {
    try {
      return readMessages(textOf(universal.body, universal.headers), this.#limits, check);
    } catch (cause) {
      if (!(cause instanceof JsonRpcError)) throw cause;
      throw new ProtocolError('parsing', cause.message, { cause });
    }
  }
}
