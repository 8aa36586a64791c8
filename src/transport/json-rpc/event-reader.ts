import { checkBytes } from '../checks.js';
import { ProtocolError } from '../errors.js';
import { headerOf } from '../headers/fields.js';
import { lenientTextOf } from '../streams/bytes.js';
import { EventStreamParser, type ServerEvent } from '../streams/event-stream.js';
import type { UniversalResponse } from '../universal.js';
import { detectEncoding } from './encoding.js';
import { PARSE_ERROR, withReason } from './error.js';
import { isResponse, type JsonRpcMessage, type JsonRpcResponse } from './messages.js';
import { type Limits, parse } from './parser.js';
import { parsingError, quote } from './received.js';
import { checkSkipped, messagesIn } from './sift.js';

/** Matches the `content-type` of server-sent events. */
const EVENT_STREAM = /^\s*text\/event-stream/i;

/** Matches the start of a JSON object, or of an array of them. */
const MESSAGE_START = /^[\s[]*\{/;

export function isEventStream({ headers }: Pick<UniversalResponse, 'headers'>): boolean {
  return EVENT_STREAM.test(headerOf(headers, 'content-type'));
}

/** Whether this status allows a body with no message, as in the answer to a notification. */
function mayBeEmpty(status: number): boolean {
  return status === 202 || status === 204;
}

function noResponse(): ProtocolError {
  return new ProtocolError('validation', 'The event stream ended with no JSON-RPC response');
}

function parseError(reason: string): ProtocolError {
  return parsingError(withReason(PARSE_ERROR, reason));
}

/**
 * Reads the JSON-RPC messages of an event stream, whatever the type of the events that carry them.
 * Both `decodeResponse` and `decodeStream` use it. Its methods throw a `ProtocolError`.
 */
export class EventReader {
  readonly #parser: EventStreamParser;
  readonly #status: number;
  readonly #limits: Limits;
  #hasMessage = false;
  #hasResponse = false;

  constructor(status: number, limits: Limits, maxEventBytes: number) {
    this.#parser = new EventStreamParser(maxEventBytes);
    this.#status = status;
    this.#limits = limits;
  }

  /** Reads the next chunk, and yields the messages of each event that it completes. */
  *push(chunk: Uint8Array): Generator<JsonRpcMessage> {
    for (const event of this.#parser.push(chunk)) yield* this.#read(event);
  }

  /** Ends the stream, and yields the messages of a last event that has no empty line after it. */
  *end(): Generator<JsonRpcMessage> {
    for (const event of this.#parser.end()) yield* this.#read(event);
    if (!this.#hasMessage && !mayBeEmpty(this.#status)) throw noResponse();
  }

  #read({ type, data, isUnfinished }: ServerEvent): JsonRpcMessage[] {
    const parsed = parse(data, this.#limits);
    const messages = messagesIn(parsed);
    if (type === 'error' && messages.length === 0) {
      const text = quote(lenientTextOf(data));
      throw new ProtocolError('validation', `The peer sent an error that is not JSON-RPC: ${text}`);
    }
    if (isUnfinished && parsed.error?.code === PARSE_ERROR.code) {
      this.#checkCutOff(data);
    } else if (type === 'message') {
      // An event of another type may have a format of its own, which only resembles a response.
      checkSkipped(data, parsed);
    }
    this.#hasMessage ||= messages.length > 0;
    this.#hasResponse ||= messages.some(isResponse);
    return messages;
  }

  /** Half of a last event is dropped, unless it may be the answer that has not yet come. */
  #checkCutOff(data: Uint8Array): void {
    if (this.#hasResponse || !MESSAGE_START.test(lenientTextOf(data))) return;
    throw parseError('the event stream ends too soon, in the middle of an event');
  }
}

/**
 * Reads a whole event stream, and gives its response, or an array if it has several. It skips the
 * calls that the server makes on the same stream, such as progress notifications.
 * @throws ProtocolError if the stream has no response, unless its status allows that.
 */
export function readEventBody(
  { status, body }: UniversalResponse,
  limits: Limits,
): JsonRpcResponse | JsonRpcResponse[] | undefined {
  checkBytes('body', body);
  const encoding = detectEncoding(body);
  if (encoding !== undefined) throw parseError(`the event stream is ${encoding}, not UTF-8`);
  // The body is already in memory, within the transport's own limit, so an event needs none.
  const reader = new EventReader(status, limits, Infinity);
  const responses = [...reader.push(body), ...reader.end()].filter(isResponse);
  if (responses.length === 0 && !mayBeEmpty(status)) throw noResponse();
  return responses.length > 1 ? responses : responses[0];
}
