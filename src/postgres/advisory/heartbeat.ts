import { now } from '../../core/clock.js';
import { SystemTimer } from '../../core/timer.js';
import type { Session } from '../connection/session.js';
import { sqlState } from '../connection/sqlstate.js';
import { HOLDER_SILENCE_MS } from './silence.js';
import { ping } from './statements.js';

const BEAT_MS = 1000;
/**
 * A ping always gets this many beats in which to be answered. After a blocked event loop the last
 * answer may be very old, and that alone must not count as the server's silence.
 */
const GRACE_BEATS = 3;

/**
 * Pings a holder's server each second. That keeps a pooler or a proxy from closing the connection
 * as idle, and shows when the server has gone silent, which TCP would take many minutes to report.
 */
export class Heartbeat {
  readonly #session: Session;
  readonly #onSilence: (error: Error) => void;
  readonly #timer = new SystemTimer(() => this.#beat());
  /**
   * When we sent the last statement that the server answered. The server cannot have begun to count
   * the silence before then, whereas it may have done so long before a slow reply reached us.
   */
  #confirmedAt: number;
  #beatsSinceAnswer = 0;

  /** Starts at once. `askedAt` is when the statement that was granted the lock was sent. */
  constructor(session: Session, askedAt: number, onSilence: (error: Error) => void) {
    this.#session = session;
    this.#confirmedAt = askedAt;
    this.#onSilence = onSilence;
    this.#timer.keepAlive(false);
    this.#timer.fireBy(now() + BEAT_MS);
  }

  stop(): void {
    this.#timer.cancel();
  }

  #beat(): void {
    this.#beatsSinceAnswer++;
    if (this.#beatsSinceAnswer > GRACE_BEATS && now() - this.#confirmedAt >= HOLDER_SILENCE_MS) {
      this.#onSilence(new Error(`The server did not answer for ${HOLDER_SILENCE_MS} ms`));
      return;
    }
    this.#timer.fireBy(now() + BEAT_MS);
    if (!this.#session.isBusy) void this.#ping();
  }

  async #ping(): Promise<void> {
    const sentAt = now();
    try {
      await ping(this.#session);
    } catch (error) {
      // An error from the server, such as that of a cancel, is an answer too.
      if (sqlState(error) === undefined) return;
    }
    this.#confirmedAt = sentAt;
    this.#beatsSinceAnswer = 0;
  }
}
