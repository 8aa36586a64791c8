import { checkRequiredNumber, POSITIVE_DURATION } from '../../core/checks.js';
import { TimedStream } from './timed-stream.js';

/**
 * Reads a stream for which silence is a normal end. It yields what its source yields, and ends
 * without an error once the source has been silent for `idleMs`.
 *
 * The clock runs only while you wait for an item, so a slow reader never trips it. Silence, `break`
 * and disposal each cancel the source. An error of the source passes through.
 */
export class IdleTimeoutStream<T> extends TimedStream<T> {
  readonly #idleMs: number;
  #timedOut = false;

  /** @throws TypeError or RangeError for a source that cannot be read, or a time not above 0. */
  constructor(source: AsyncIterable<T> | ReadableStream<T>, idleMs: number) {
    checkRequiredNumber('idleMs', idleMs, POSITIVE_DURATION);
    super(source);
    this.#idleMs = idleMs;
  }

  /** Whether it was silence that ended the stream. */
  get timedOut(): boolean {
    return this.#timedOut;
  }

  async next(): Promise<IteratorResult<T, undefined>> {
    const step = await this.pull(this.#idleMs);
    if (step !== undefined) return step;
    this.#timedOut = true;
    return { done: true, value: undefined };
  }
}
