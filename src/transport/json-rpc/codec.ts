import { addStringTag } from '../../core/symbols.js';
import type { StreamingResponse } from '../client/response-stream.js';
import { messageOf, ProtocolError } from '../errors.js';
import { rememberDefaults } from '../headers/defaults.js';
import { newCorrelationId } from '../headers/protocol.js';
import type { ProtocolHandler, UniversalRequest, UniversalResponse } from '../universal.js';
import { bytesOf } from './encoding.js';
import { EventReader, isEventStream, readEventBody } from './event-reader.js';
import { readMessages } from './incoming.js';
import { checkStreamingResponse, MessageStream } from './message-stream.js';
import {
  callErrorOf,
  isResponse,
  type JsonRpcCall,
  type JsonRpcMessage,
  type JsonRpcResponse,
} from './messages.js';
import { type Limits, parse } from './parser.js';
import { PlainReader, readPlainBody } from './plain-reader.js';
import { notAResponse, requireResponse, withProtocolErrors } from './received.js';
import { toJson } from './to-json.js';

type Calls = JsonRpcCall | JsonRpcCall[];
type Responses = JsonRpcResponse | JsonRpcResponse[] | undefined;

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
  if (isResponse(value)) return value;
  throw notAResponse();
}

function writeMessage(message: JsonRpcMessage): string {
  try {
    // `JSON.stringify` would silently leave out a result that is a function or a symbol. Writing
    // the result by itself first makes that an error.
    if ('result' in message && typeof message.result !== 'object') toJson(message.result ?? null);
    // A failure is written even if its data holds a `NaN`, as the dispatcher writes it.
    const write = 'error' in message && message.error !== undefined ? JSON.stringify : toJson;
    if (!('id' in message) || typeof message.id !== 'bigint') return write(message);
    // `JSON.stringify` refuses a bigint, so write the other members and add the id by hand.
    const withoutId = write({ ...message, id: undefined });
    const withoutClosingBrace = withoutId.slice(0, -1);
    return `${withoutClosingBrace},"id":${message.id}}`;
  } catch (cause) {
    throw new ProtocolError('serialization', `Cannot write JSON: ${messageOf(cause)}`, { cause });
  }
}

/** Writes one message or a batch as JSON, after passing each message through `check`. */
function writeBody(messages: unknown, check: (value: unknown) => JsonRpcMessage): string {
  if (!Array.isArray(messages)) return writeMessage(check(messages));
  if (messages.length === 0) throw new ProtocolError('validation', 'A batch must not be empty');
  return `[${messages.map((message) => writeMessage(check(message))).join(',')}]`;
}

/** Translates JSON-RPC messages to and from the universal form. It fails with a `ProtocolError`. */
export class JsonRpcCodec implements ProtocolHandler<Calls, Responses> {
  readonly protocolName: string;
  readonly #limits: Limits;
  readonly #maxEventBytes: number;

  static {
    addStringTag(this.prototype);
  }

  constructor(protocolName: string, limits: Limits, maxEventBytes: number) {
    this.#maxEventBytes = maxEventBytes;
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

  decodeResponse(response: UniversalResponse): Responses {
    if (isEventStream(response)) return readEventBody(response, this.#limits);
    return readPlainBody(response, response.body, this.#limits, requireResponse);
  }

  decodeStream(response: StreamingResponse): AsyncIterableIterator<JsonRpcMessage> {
    checkStreamingResponse(response);
    const reader = isEventStream(response)
      ? new EventReader(response.status, this.#limits, this.#maxEventBytes)
      : new PlainReader(response, this.#limits, this.#maxEventBytes);
    return new MessageStream(response, reader);
  }
}
