import { ProtocolError } from '../errors.js';
import { ByteBuffer } from './byte-buffer.js';
import { lenientTextOf, startsWith, UTF8_MARK } from './bytes.js';

const LF = 0x0a;
const CR = 0x0d;
const SPACE = 0x20;
const COLON = 0x3a;
const LINE_FEED = Uint8Array.of(LF);

/** One event of a `text/event-stream`. */
export interface ServerEvent {
  /** The value of its `event` field, or `message` if it has none. */
  readonly type: string;
  /** The values of its `data` fields, joined by line feeds. They may not be valid UTF-8. */
  readonly data: Uint8Array;
  /** Whether the stream stopped before the empty line that ends an event. */
  readonly isUnfinished: boolean;
}

/** Makes the error for an event, or a body that stands in for one, that is past `maxBytes`. */
export function tooLarge(what: string, maxBytes: number): ProtocolError {
  const message = `${what} is past the limit of ${maxBytes} bytes (maxEventBytes)`;
  return new ProtocolError('parsing', message);
}

/** Finds the first CR or LF at or after `start`, or else the end of the chunk. */
function endOfLine(chunk: Uint8Array, start: number): number {
  let at = start;
  while (at < chunk.length && chunk[at] !== LF && chunk[at] !== CR) at++;
  return at;
}

/** Splits a line at its first colon. A comment starts with a colon, and so has an empty name. */
function fieldOf(line: Uint8Array): { name: string; value: Uint8Array } {
  const colon = line.includes(COLON) ? line.indexOf(COLON) : line.length;
  const valueStart = line[colon + 1] === SPACE ? colon + 2 : colon + 1;
  return { name: lenientTextOf(line.subarray(0, colon)), value: line.subarray(valueStart) };
}

/**
 * Splits a `text/event-stream` into events by the HTML standard's rules, wherever its chunks are
 * cut. It ignores the `id` and `retry` fields, which serve only to reconnect.
 *
 * It works on bytes and leaves the data undecoded. That keeps the size limit exact, and lets its
 * caller tell invalid UTF-8 in a message from invalid UTF-8 in something that can be skipped.
 */
export class EventStreamParser {
  readonly #maxEventBytes: number;
  readonly #line: ByteBuffer;
  readonly #data: ByteBuffer;
  #type = '';
  #hasData = false;
  #isFirstLine = true;
  /** Whether the last byte was a CR. An LF that follows it belongs to the same line ending. */
  #isAfterCr = false;

  /** `maxEventBytes` bounds the data of the current event together with the line being read. */
  constructor(maxEventBytes: number) {
    this.#maxEventBytes = maxEventBytes;
    this.#line = new ByteBuffer(maxEventBytes);
    this.#data = new ByteBuffer(maxEventBytes);
  }

  /**
   * Reads the next chunk, and yields each event that it completes.
   * @throws ProtocolError as soon as an event is past the size limit.
   */
  *push(chunk: Uint8Array): Generator<ServerEvent> {
    let start = 0;
    while (start < chunk.length) {
      if (this.#isAfterCr && chunk[start] === LF) start++;
      const end = endOfLine(chunk, start);
      this.#extendLine(chunk.subarray(start, end));
      this.#isAfterCr = chunk[end] === CR;
      if (end === chunk.length) return;

      const line = this.#takeLine();
      if (line.length > 0) this.#readField(line);
      else yield* this.#endEvent({ isUnfinished: false });
      start = end + 1;
    }
  }

  /**
   * Ends the stream, and yields the event that was being read, if any. The standard drops that
   * event, but some servers close the stream without an empty line after their answer.
   */
  *end(): Generator<ServerEvent> {
    this.#readField(this.#takeLine());
    yield* this.#endEvent({ isUnfinished: true });
  }

  #extendLine(bytes: Uint8Array): void {
    const size = this.#data.size + this.#line.size + bytes.length;
    if (size > this.#maxEventBytes) throw tooLarge('An event', this.#maxEventBytes);
    this.#line.append(bytes);
  }

  #takeLine(): Uint8Array {
    const line = this.#line.take();
    const hasMark = this.#isFirstLine && startsWith(line, UTF8_MARK);
    this.#isFirstLine = false;
    return hasMark ? line.subarray(UTF8_MARK.length) : line;
  }

  #readField(line: Uint8Array): void {
    const { name, value } = fieldOf(line);
    if (name === 'event') {
      this.#type = lenientTextOf(value).trim();
    } else if (name === 'data') {
      // Both fit, because `#extendLine` has counted the whole line, which is longer than they are.
      if (this.#hasData) this.#data.append(LINE_FEED);
      this.#data.append(value);
      this.#hasData = true;
    }
  }

  /** Yields the current event unless its data is empty, and starts the next. */
  *#endEvent({ isUnfinished }: Pick<ServerEvent, 'isUnfinished'>): Generator<ServerEvent> {
    const event = { type: this.#type || 'message', data: this.#data.take(), isUnfinished };
    this.#type = '';
    this.#hasData = false;
    if (event.data.length > 0) yield event;
  }
}
