import { messageOf, ProtocolError } from '../errors.js';
import { defaultHeaders } from '../headers/defaults.js';
import { headerOf } from '../headers/fields.js';
import { newCorrelationId } from '../headers/protocol.js';
import { eventData } from '../streams/event-stream.js';
import type { ProtocolHandler, UniversalRequest, UniversalResponse } from '../universal.js';
import { bytesOf, textOf } from './encoding.js';
import { JsonRpcError } from './error.js';
import { readMessages } from './incoming.js';
import { callErrorOf, type JsonRpcCall, JsonRpcResponse } from './messages.js';
import { type Limits, parse } from './parser.js';

type Calls = JsonRpcCall | JsonRpcCall[];
type Responses = JsonRpcResponse | JsonRpcResponse[] | undefined;

const REQUEST_HEADERS = { 'content-type': 'application/json', accept: 'application/json' };

/** `JSON.stringify`, but it throws for a function, a symbol or the like, which that would skip. */
export function toJson(value: unknown): string {
  const json: string | undefined = JSON.stringify(value);
  if (json === undefined) throw new TypeError(`This ${typeof value} has no JSON form`);
  return json;
}

/** A 200 that carries `text`, or a 202 with no body where there is nothing to say. */
export function jsonResponse(
  text: string | undefined,
  { protocol, correlationId }: Pick<UniversalRequest, 'protocol' | 'correlationId'>,
): UniversalResponse {
  return {
    status: text === undefined ? 202 : 200,
    headers: text === undefined ? {} : { 'content-type': 'application/json' },
    body: bytesOf(text),
    protocol,
    correlationId,
  };
}

function validCall(value: unknown): JsonRpcCall {
  const invalid = callErrorOf(value);
  // `callErrorOf` has looked at every member.
  if (invalid === undefined) return value as JsonRpcCall;
  const reason = typeof invalid.data === 'string' ? invalid.data : 'it must be an object';
  throw new ProtocolError('validation', `Not a JSON-RPC 2.0 call: ${reason}`);
}

function validResponse(value: unknown): JsonRpcResponse {
  if (JsonRpcResponse.isSuccess(value) || JsonRpcResponse.isError(value)) return value;
  const needs = 'jsonrpc "2.0", an id, and either a result or an error with a code and a message';
  throw new ProtocolError('validation', `Not a JSON-RPC 2.0 response: it needs ${needs}`);
}

function writeMessage(message: JsonRpcCall | JsonRpcResponse): string {
  try {
    // As a member, such a result would be left out in silence.
    if ('result' in message && typeof message.result !== 'object') toJson(message.result ?? null);
    if (!('id' in message) || typeof message.id !== 'bigint') return JSON.stringify(message);
    return `${JSON.stringify({ ...message, id: undefined }).slice(0, -1)},"id":${message.id}}`;
  } catch (cause) {
    throw new ProtocolError('serialization', `Cannot write JSON: ${messageOf(cause)}`, { cause });
  }
}

function write(
  messages: unknown,
  check: (value: unknown) => JsonRpcCall | JsonRpcResponse,
): string {
  if (!Array.isArray(messages)) return writeMessage(check(messages));
  if (messages.length === 0) throw new ProtocolError('validation', 'A batch must not be empty');
  return `[${messages.map((message) => writeMessage(check(message))).join(',')}]`;
}

function decoding<M>(decode: () => M): M {
  try {
    return decode();
  } catch (cause) {
    if (!(cause instanceof JsonRpcError)) throw cause;
    const reason = typeof cause.data === 'string' ? `: ${cause.data}` : '';
    throw new ProtocolError('parsing', cause.message + reason, { cause });
  }
}

/** The responses in an event stream. The server's own calls, such as progress, are skipped. */
function readEvents(text: string, limits: Limits): Responses {
  const read = (value: unknown): JsonRpcResponse[] =>
    callErrorOf(value) === undefined ? [] : [validResponse(value)];
  const responses: JsonRpcResponse[] = [];
  for (const data of eventData(text)) {
    for (const response of [readMessages(parse(data, limits), read)].flat(2)) {
      responses.push(response);
    }
  }
  if (responses.length > 0) return responses.length === 1 ? responses[0] : responses;
  throw new ProtocolError('validation', 'The event stream ended with no JSON-RPC response');
}

/** JSON-RPC messages to and from the universal form. Each failure is a `ProtocolError`. */
export class JsonRpcCodec implements ProtocolHandler<Calls, Responses> {
  readonly protocolName: string;
  readonly #limits: Limits;

  constructor(protocolName: string, limits: Limits) {
    this.protocolName = protocolName;
    this.#limits = limits;
  }

  encodeRequest(request: Calls): UniversalRequest {
    const body = bytesOf(write(request, validCall));
    return {
      method: 'POST',
      uri: '',
      headers: defaultHeaders(body, REQUEST_HEADERS),
      body,
      protocol: this.protocolName,
      correlationId: newCorrelationId(),
    };
  }

  decodeRequest({ body, headers }: UniversalRequest): Calls {
    return decoding(() => readMessages(parse(body, this.#limits, headers), validCall));
  }

  encodeResponse(response: Responses): UniversalResponse {
    const text = response === undefined ? undefined : write(response, validResponse);
    return jsonResponse(text, { protocol: this.protocolName, correlationId: '' });
  }

  decodeResponse({ status, body, headers }: UniversalResponse): Responses {
    if (status === 200 && /^\s*text\/event-stream/i.test(headerOf(headers, 'content-type'))) {
      return decoding(() => readEvents(textOf(body), this.#limits));
    }
    if (body.length === 0) return undefined;
    return decoding(() => readMessages(parse(body, this.#limits, headers), validResponse));
  }
}
