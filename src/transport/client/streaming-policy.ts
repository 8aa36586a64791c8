import { checkKeys, checkNumber, POSITIVE_DURATION } from '../../core/checks.js';

/**
 * The three time limits with which `HttpTransport.stream` gives up on a silent server. None of them
 * ends a stream that keeps flowing.
 */
export class StreamingPolicy {
  /**
   * The longest wait for the response headers. It covers more than connecting, because `fetch` does
   * not report when the handshake ends. Default: 10,000.
   */
  readonly connectMs: number;
  /** The longest wait from the headers to the first chunk. Default: 45,000. */
  readonly firstByteMs: number;
  /** The longest silence between two chunks. Default: 90,000. */
  readonly idleMs: number;

  /** @throws TypeError or RangeError for an unknown clock, or a time that is not above 0. */
  constructor(clocks: { [Clock in keyof StreamingPolicy]?: number | undefined } = {}) {
    checkKeys('the streaming policy', clocks, ['connectMs', 'firstByteMs', 'idleMs']);
    for (const [name, ms] of Object.entries(clocks)) checkNumber(name, ms, POSITIVE_DURATION);
    this.connectMs = clocks.connectMs ?? 10_000;
    this.firstByteMs = clocks.firstByteMs ?? 45_000;
    this.idleMs = clocks.idleMs ?? 90_000;
  }
}
