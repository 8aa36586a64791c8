import { onAbort } from '../../core/abort.js';
import { noop } from '../../core/sequence.js';
import type { Exchange } from './exchange.js';
import type { StreamingPolicy } from './streaming-policy.js';
import { TimedStream } from '../streams/timed-stream.js';
import type { UniversalResponse } from '../universal.js';

/**
 * A response whose body is still arriving, as `HttpTransport.stream` gives it. Pass it to
 * `decodeStream`, or read its `body` yourself. Disposing it cancels what has not been read.
 */
export interface StreamingResponse extends Omit<UniversalResponse, 'body'>, AsyncDisposable {
  /**
   * The chunks of the body, which can be iterated only once. The iteration throws a
   * `TransportError` after a timeout or a broken connection.
   */
  body: AsyncIterable<Uint8Array>;
}

/** A response body that fails if its first chunk takes `firstByteMs`, or a later one `idleMs`. */
export class ResponseStream extends TimedStream<Uint8Array> {
  readonly #exchange: Exchange;
  readonly #status: number;
  readonly #policy: StreamingPolicy;
  readonly #signal: AbortSignal | undefined;
  readonly #stopWatching: () => void;
  #clock: 'firstByte' | 'idle' = 'firstByte';
  #aborted = false;
  #isCancelled = false;

  constructor(
    { body, status }: Response,
    exchange: Exchange,
    policy: StreamingPolicy,
    signal: AbortSignal | undefined,
  ) {
    super(body ?? new ReadableStream({ start: (empty) => empty.close() }));
    this.#exchange = exchange;
    this.#status = status;
    this.#policy = policy;
    this.#signal = signal;
    const abort = (): void => {
      this.#aborted = true;
      void this.return();
    };
    this.#stopWatching = onAbort(signal, abort);
    if (signal?.aborted) abort();
  }

  /** Whether our own side has ended the body, which may then stop anywhere. */
  get isCancelled(): boolean {
    return this.#isCancelled;
  }

  async next(): Promise<IteratorResult<Uint8Array, undefined>> {
    const clock = this.#clock;
    const withinMs = clock === 'firstByte' ? this.#policy.firstByteMs : this.#policy.idleMs;
    const step = await this.pull(withinMs).catch((cause: unknown) => {
      throw this.#exchange.fetchError(cause, clock, this.#status);
    });
    if (this.#aborted) throw this.#signal?.reason;
    if (step === undefined) throw this.#exchange.timeoutError(clock, withinMs);
    this.#clock = 'idle';
    return step;
  }

  /**
   * Cancels the body, and never rejects. Cancelling fails if the connection has already broken, but
   * that does not matter to a reader who is leaving.
   */
  override async return(): Promise<IteratorResult<Uint8Array, undefined>> {
    this.#isCancelled = true;
    await super.return().catch(noop);
    return { done: true, value: undefined };
  }

  protected override onEnd(): void {
    this.#stopWatching();
  }
}
