import { wrongType } from '../../core/checks.js';
import { now } from '../../core/clock.js';
import { noop } from '../../core/sequence.js';
import { addStringTag, aliasDisposeKeys } from '../../core/symbols.js';
import { waitFor } from '../../core/wait.js';
import { type Guard, guard } from '../../guards/guard.js';

interface Reader<T> {
  read(): PromiseLike<{ done?: false; value: T } | { done: true }>;
  cancel(): unknown;
}

/**
 * Gives web streams, Node streams and other async iterables one interface. An iterator's `return`
 * waits behind a pending `next`, so it cannot end a stalled source. A web stream is therefore
 * cancelled through its reader, and a Node stream through `destroy`.
 */
function readerOf<T>(source: AsyncIterable<T> | ReadableStream<T>): Reader<T> {
  // The cast lets us test for the members of each kind of source.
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

/**
 * The base class of `IdleTimeoutStream`: an async iterator that reads a source with a time limit on
 * each read. If the stream ends before the source does, the source is cancelled exactly once.
 */
export abstract class TimedStream<T> implements AsyncIterableIterator<T>, AsyncDisposable {
  readonly #reader: Guard<Reader<T>, Promise<void>>;
  /** Aborts when the stream ends, which makes any pending `pull` return. */
  readonly #ended = new AbortController();
  #pendingReads = 0;

  static {
    addStringTag(this.prototype);
    aliasDisposeKeys(this.prototype);
  }

  constructor(source: AsyncIterable<T> | ReadableStream<T>) {
    this.#reader = guard(readerOf(source), async (reader) => {
      const isStalled = this.#pendingReads > 0;
      this.#finish();
      const cancelled = new Promise((resolve) => resolve(reader.cancel()));
      // Do not wait for the cancellation while a read is pending. A generator that is stuck in an
      // `await` cannot return until that `await` ends, which may be never.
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

  /**
   * Reads the next item. If none comes within `withinMs`, it ends the stream and returns
   * `undefined`.
   */
  protected async pull(withinMs: number): Promise<IteratorResult<T, undefined> | undefined> {
    if (this.#reader.disposed) return { done: true, value: undefined };
    this.#pendingReads++;
    try {
      const reading = this.#reader.resource.read();
      const step = await waitFor(reading, this.#ended.signal, now() + withinMs, () => TIMED_OUT);
      if (!step.done) return { done: false, value: step.value };
      if (!this.#reader.disposed) this.#endWithoutCancelling();
    } catch (error) {
      if (error === TIMED_OUT) {
        await this.return();
        return undefined;
      }
      // If the stream was ended during the read, the error is only a result of that.
      if (!this.#reader.disposed) {
        this.#endWithoutCancelling();
        throw error;
      }
    } finally {
      this.#pendingReads--;
    }
    return { done: true, value: undefined };
  }

  /** Ends the stream when its source has finished or failed, and so needs no cancelling. */
  #endWithoutCancelling(): void {
    this.#reader.intoInner();
    this.#finish();
  }

  #finish(): void {
    this.#ended.abort();
    this.onEnd();
  }
}
