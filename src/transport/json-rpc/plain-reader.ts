import { ProtocolError } from '../errors.js';
import { headerOf } from '../headers/fields.js';
import { ByteBuffer } from '../streams/byte-buffer.js';
import { tooLarge } from '../streams/event-stream.js';
import type { UniversalResponse } from '../universal.js';
import { readMessages } from './incoming.js';
import type { JsonRpcMessage } from './messages.js';
import { type Limits, parse } from './parser.js';
import { quote, requireMessage, withProtocolErrors } from './received.js';
import { checkSkipped, messagesIn } from './sift.js';

type Head = Pick<UniversalResponse, 'status' | 'headers'>;

/**
 * Rewords an error to name the response's content type, unless that is JSON. The type alone is no
 * reason to refuse a body, because some servers label their JSON as text.
 */
function blameContentType(error: ProtocolError, { headers }: Head): ProtocolError {
  const type = headerOf(headers, 'content-type').replace(/;.*/s, '').trim();
  if (type === '' || /json/i.test(type)) return error;
  const message = `The response has the content type ${quote(type)}, not JSON. ${error.message}`;
  return new ProtocolError(error.kind, message, { cause: error.cause ?? error });
}

/**
 * Reads a whole body that is not an event stream, and passes each of its values through `check`. It
 * returns `undefined` for an empty body, and for a 202 that only says something like "Accepted".
 * @throws ProtocolError for any other body that is not a message or a batch.
 */
export function readPlainBody<M>(
  head: Head,
  body: Uint8Array,
  limits: Limits,
  check: (value: unknown) => M,
): M | M[] | undefined {
  if (body.length === 0) return undefined;
  const parsed = parse(body, limits, head.headers);
  if (head.status === 202 && messagesIn(parsed).length === 0) {
    checkSkipped(body, parsed);
    return undefined;
  }
  try {
    return withProtocolErrors(() => readMessages(parsed, check));
  } catch (error) {
    throw error instanceof ProtocolError ? blameContentType(error, head) : error;
  }
}

/** Gathers a streamed body that is not an event stream, and gives its messages when it ends. */
export class PlainReader {
  readonly #head: Head;
  readonly #limits: Limits;
  readonly #maxBytes: number;
  readonly #body: ByteBuffer;

  constructor(head: Head, limits: Limits, maxBytes: number) {
    this.#head = head;
    this.#limits = limits;
    this.#maxBytes = maxBytes;
    this.#body = new ByteBuffer(maxBytes);
  }

  push(chunk: Uint8Array): JsonRpcMessage[] {
    if (this.#body.append(chunk)) return [];
    throw blameContentType(tooLarge('The body', this.#maxBytes), this.#head);
  }

  end(): JsonRpcMessage[] {
    const content = readPlainBody(this.#head, this.#body.take(), this.#limits, requireMessage);
    return [content ?? []].flat();
  }
}
