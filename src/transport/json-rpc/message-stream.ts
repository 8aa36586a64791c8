import { isInstance, wrongType } from '../../core/checks.js';
import { raise, thenAlways } from '../../core/sequence.js';
import { addStringTag } from '../../core/symbols.js';
import { dispose } from '../../guards/disposables.js';
import { defer, type Guard } from '../../guards/guard.js';
import { checkBytes, membersOf } from '../checks.js';
import { ResponseStream, type StreamingResponse } from '../client/response-stream.js';
import type { JsonRpcMessage } from './messages.js';

/** Turns the chunks of a body into messages. */
interface MessageReader {
  push(chunk: Uint8Array): Iterable<JsonRpcMessage>;
  end(): Iterable<JsonRpcMessage>;
}

/** @throws TypeError for a likely mistake: a promise, or the result of `send` or of `fetch`. */
export function checkStreamingResponse(response: StreamingResponse): void {
  const { body, headers } = membersOf(response);
  const isStreamed = typeof membersOf(body)[Symbol.asyncIterator] === 'function';
  if (!isStreamed || isInstance(membersOf(headers))) {
    throw wrongType('response', 'what stream() resolves to', response);
  }
}

/**
 * The messages of a streaming response, which is disposed once however the reading ends.
 *
 * An async generator alone could not promise that. Its `finally` does not run if it is ended before
 * its first `next`, and its `return` waits behind a `next` that a silent server keeps pending.
 */
export class MessageStream implements AsyncIterableIterator<JsonRpcMessage> {
  readonly #disposal: Guard<undefined, Promise<void>>;
  readonly #messages: AsyncGenerator<JsonRpcMessage, void>;

  static {
    addStringTag(this.prototype);
  }

  constructor(response: StreamingResponse, reader: MessageReader) {
    this.#disposal = defer(async () => {
      await dispose(response);
    });
    this.#messages = this.#read(response.body, reader);
  }

  async next(): Promise<IteratorResult<JsonRpcMessage, undefined>> {
    try {
      const step = await this.#messages.next();
      if (!step.done) return step;
    } catch (error) {
      // This throws `error`, chained with the disposal's own error if there is one.
      await thenAlways(
        () => raise(error),
        () => this.return(),
      );
    }
    return this.return();
  }

  /** Disposes the response. A pending `next` then resolves as done. */
  async return(): Promise<IteratorResult<JsonRpcMessage, undefined>> {
    await thenAlways(
      () => this.#disposal.cleanupNow(),
      () => this.#messages.return(),
    );
    return { done: true, value: undefined };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async *#read(
    body: AsyncIterable<Uint8Array>,
    reader: MessageReader,
  ): AsyncGenerator<JsonRpcMessage, void> {
    for await (const chunk of body) {
      checkBytes('A chunk of the body', chunk);
      for (const message of reader.push(chunk)) yield message;
    }
    // Disposing the response ends the body early, whether we or the user did it. That is not the
    // server's doing, so what is left is no error.
    if (this.#disposal.disposed || (body instanceof ResponseStream && body.isCancelled)) return;
    for (const message of reader.end()) yield message;
  }
}
