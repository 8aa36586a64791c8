import { messageOf, ProtocolError } from '../errors.js';
import { rememberDefaults } from '../headers/defaults.js';
import { headerOf } from '../headers/fields.js';
import { newCorrelationId } from '../headers/protocol.js';
import { eventData } from '../streams/event-stream.js';
import type { ProtocolHandler, UniversalRequest, UniversalResponse } from '../universal.js';
import { bytesOf, textOf } from './encoding.js';
import { JsonRpcError } from './error.js';
import { readMessages } from './incoming.js';
import { callErrorOf, type JsonRpcCall, JsonRpcResponse } from './messages.js';
import { type Limits, parse } from './parser.js';
import { toJson } from './to-json.js';

type Calls = JsonRpcCall | JsonRpcCall[];
type Responses = JsonRpcResponse | JsonRpcResponse[] | undefined;

/** Matches the `content-type` of server-sent events. */
const EVENT_STREAM = /^\s*text\/event-stream/i;

/** Makes a 200 response with `text` as its body, or a 202 with no body if `text` is `undefined`. */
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
  // The cast is safe, because `callErrorOf` has checked every member.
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
    // `JSON.stringify` would silently leave out a result that is a function or a symbol. Writing
    // the result by itself first makes that an error.
    if ('result' in message && typeof message.result !== 'object') toJson(message.result ?? null);
    if (!('id' in message) || typeof message.id !== 'bigint') return toJson(message);
    // `JSON.stringify` refuses a bigint, so write the other members and add the id by hand.
    const withoutId = toJson({ ...message, id: undefined });
    const withoutClosingBrace = withoutId.slice(0, -1);
    return `${withoutClosingBrace},"id":${message.id}}`;
  } catch (cause) {
    throw new ProtocolError('serialization', `Cannot write JSON: ${messageOf(cause)}`, { cause });
  }
}

/** Writes one message or a batch as JSON, after passing each message through `check`. */
function writeBody(
  messages: unknown,
  check: (value: unknown) => JsonRpcCall | JsonRpcResponse,
): string {
  if (!Array.isArray(messages)) return writeMessage(check(messages));
  if (messages.length === 0) throw new ProtocolError('validation', 'A batch must not be empty');
  return `[${messages.map((message) => writeMessage(check(message))).join(',')}]`;
}

/** Runs `decode`, and turns a `JsonRpcError` from the parser into a `ProtocolError`. */
function withProtocolErrors<M>(decode: () => M): M {
  try {
    return decode();
  } catch (cause) {
    if (!(cause instanceof JsonRpcError)) throw cause;
    const reason = typeof cause.data === 'string' ? `: ${cause.data}` : '';
    throw new ProtocolError('parsing', cause.message + reason, { cause });
  }
}

/**
 * Reads the responses in an event stream. It skips the calls that the server makes on the same
 * stream, such as progress notifications.
 */
function readEvents(text: string, limits: Limits): Responses {
  const responses: JsonRpcResponse[] = [];
  for (const data of eventData(text)) {
    readMessages(parse(data, limits), (message) => {
      const isCall = callErrorOf(message) === undefined;
      if (!isCall) responses.push(validResponse(message));
    });
  }
  if (responses.length === 0) {
    throw new ProtocolError('validation', 'The event stream ended with no JSON-RPC response');
  }
  return responses.length === 1 ? responses[0] : responses;
}

/** Translates JSON-RPC messages to and from the universal form. It fails with a `ProtocolError`. */
export class JsonRpcCodec implements ProtocolHandler<Calls, Responses> {
  readonly protocolName: string;
  readonly #limits: Limits;

  constructor(protocolName: string, limits: Limits) {
    this.protocolName = protocolName;
    this.#limits = limits;
  }

  encodeRequest(request: Calls): UniversalRequest {
    const universal = {
      method: 'POST',
      uri: '',
      headers: { 'content-type': 'application/json', accept: 'application/json' },
      body: bytesOf(writeBody(request, validCall)),
      protocol: this.protocolName,
      correlationId: newCorrelationId(),
    };
    rememberDefaults(universal);
    return universal;
  }

  decodeRequest({ body, headers }: UniversalRequest): Calls {
    return withProtocolErrors(() => readMessages(parse(body, this.#limits, headers), validCall));
  }

  encodeResponse(response: Responses): UniversalResponse {
    const text = response === undefined ? undefined : writeBody(response, validResponse);
    return jsonResponse(text, { protocol: this.protocolName, correlationId: '' });
  }

  decodeResponse({ status, body, headers }: UniversalResponse): Responses {
    if (status === 200 && EVENT_STREAM.test(headerOf(headers, 'content-type'))) {
      return withProtocolErrors(() => readEvents(textOf(body), this.#limits));
    }
    if (body.length === 0) return undefined;
    return withProtocolErrors(() =>
      readMessages(parse(body, this.#limits, headers), validResponse),
    );
  }
}
