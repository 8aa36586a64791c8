import { wrongType } from '../../core/checks.js';
import { now } from '../../core/clock.js';
import { noop } from '../../core/sequence.js';
import { aliasDisposeKeys } from '../../core/symbols.js';
import { waitFor } from '../../core/wait.js';
import { type Guard, guard } from '../../guards/guard.js';

interface Reader<T> {
  read(): PromiseLike<{ done?: false; value: T } | { done: true }>;
  cancel(): unknown;
}

/** An iterator's `return` queues behind a pending `next`, so streams are ended by other means. */
function readerOf<T>(source: AsyncIterable<T> | ReadableStream<T>): Reader<T> {
  // The cast only lets us look: `destroy` is how a Node stream is ended.
  const shape = source as Partial<ReadableStream<T> & AsyncIterable<T> & { destroy(): void }>;
  if (typeof shape?.getReader === 'function') return shape.getReader();
  const iterator = shape?.[Symbol.asyncIterator]?.();
  if (iterator === undefined) throw wrongType('source', 'an async iterable or a stream', source);
  return {
    read: async () => iterator.next(),
    cancel: () => {
      shape.destroy?.();
      return iterator.return?.();
    },
  };
}

const TIMED_OUT = Symbol('timed out');

/** Reads a source under a clock, and cancels it exactly once if it is left before its end. */
export abstract class TimedStream<T> implements AsyncIterableIterator<T>, AsyncDisposable {
  readonly #reader: Guard<Reader<T>, Promise<void>>;
  /** Aborts when the stream ends, which frees any pending read. */
  readonly #ended = new AbortController();
  #pendingReads = 0;

  static {
    aliasDisposeKeys(this.prototype);
  }

  constructor(source: AsyncIterable<T> | ReadableStream<T>) {
    this.#reader = guard(readerOf(source), async (reader) => {
      const isStalled = this.#pendingReads > 0;
      this.#finish();
      const cancelled = new Promise((resolve) => resolve(reader.cancel()));
      // A generator that is stuck in an `await` will not end until that does, which may be never.
      if (isStalled) cancelled.catch(noop);
      else await cancelled;
    });
  }

  abstract next(): Promise<IteratorResult<T, undefined>>;

  /** Ends the stream and cancels its source. A pending `next` resolves as done. */
  async return(): Promise<IteratorResult<T, undefined>> {
    await this.#reader.cleanupNow();
    return { done: true, value: undefined };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.return();
  }

  /** Called once, however the stream ends. */
  protected onEnd(): void {}

  /** The next step, or `undefined` if none came within `withinMs`, which ends the stream. */
  protected async pull(withinMs: number): Promise<IteratorResult<T, undefined> | undefined> {
    if (this.#reader.disposed) return { done: true, value: undefined };
    this.#pendingReads++;
    try {
      const reading = this.#reader.resource.read();
      const step = await waitFor(reading, this.#ended.signal, now() + withinMs, () => TIMED_OUT);
      if (!step.done) return { done: false, value: step.value };
      this.#release();
    } catch (error) {
      if (error === TIMED_OUT) return await this.return().then(() => undefined);
      if (this.#release()) throw error;
    } finally {
      this.#pendingReads--;
    }
    return { done: true, value: undefined };
  }

  /** Releases a source that has ended by itself. False if the stream had ended before. */
  #release(): boolean {
    if (this.#reader.disposed) return false;
    this.#reader.intoInner();
    this.#finish();
    return true;
  }

  #finish(): void {
    this.#ended.abort();
    this.onEnd();
  }
}
