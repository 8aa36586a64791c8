import { now } from '../../core/clock.js';
import { labelOf } from '../../core/lock-observer.js';
import { noop } from '../../core/sequence.js';
import { SystemTimer } from '../../core/timer.js';
import { RunOnce } from '../../guards/run-once.js';
import { LockLostError } from '../errors.js';
import type { Loan } from '../loan.js';
import { heartbeat, unlock } from './statements.js';

const HEARTBEAT_MS = 1000;
/** TCP sends no keep-alive probes while a ping is unacknowledged, so we count missed pings ourselves. */
const MOST_MISSED_BEATS = 15;

/** A lock that the server has granted, and all that was taken to get it. */
export interface HeldLock {
  readonly loan: Loan;
  readonly key: string;
  readonly name: string | undefined;
  /** The `idle_session_timeout` that the session had, which the unlock restores. */
  readonly idleMs: number;
  /** The in-process lock on this key. Unlocking it lets the pool's next caller ask the server. */
  readonly localLock: { unlock(): void };
}

/** One hold on an advisory lock. Ending it is async, so it needs `await using`. */
export class AdvisoryLockGuard extends RunOnce<true> {
  static override readonly name: string = 'AdvisoryLockGuard';
  readonly #held: HeldLock;
  readonly #lossController = new AbortController();
  readonly #heartbeat = new SystemTimer(() => this.#beat());
  #missedBeats = 0;
  readonly #stopWatching: () => void;

  /** @internal */
  constructor(held: HeldLock) {
    super();
    this.#held = held;
    const { loan } = held;
    this.#heartbeat.keepAlive(false);
    this.#heartbeat.fireBy(now() + HEARTBEAT_MS);
    const stop = loan.onLoss(() => this.#onLost());
    this.#stopWatching = () => {
      stop();
      this.#heartbeat.cancel();
    };
    if (loan.isLost) this.#onLost();
  }

  /**
   * Fires with a `LockLostError` if the connection, and so the lock, is lost while it is held. When
   * the pool closes the connection, it fires before anyone else can have the lock.
   */
  get signal(): AbortSignal {
    return this.#lossController.signal;
  }

  /** Unlocks now, and never rejects. If the unlock fails, the connection is closed, which frees the lock. */
  unlock(): Promise<void> {
    return this.cleanupNow();
  }

  protected override async onEnd(): Promise<void> {
    if (this.signal.aborted) return;
    const { loan, key, name, idleMs, localLock } = this.#held;
    if (loan.isLost) return this.#onLost();
    this.#stopWatching();
    const release = async (): Promise<void> => {
      if (await unlock(loan.session, key, idleMs)) return;
      const lock = labelOf('its advisory lock', name);
      throw new LockLostError(`The session did not hold ${lock}: is a pooler in between?`);
    };
    await loan.undo(release, { onFailure: (error) => this.#fireSignal(error) });
    loan.release();
    localLock.unlock();
  }

  #beat(): void {
    const { session } = this.#held.loan;
    this.#heartbeat.fireBy(now() + HEARTBEAT_MS);
    this.#missedBeats = session.isBusy ? this.#missedBeats + 1 : 0;
    if (this.#missedBeats === 0) heartbeat(session).catch(noop);
    else if (this.#missedBeats >= MOST_MISSED_BEATS) this.#onLost();
  }

  #onLost(): void {
    const { loan, localLock } = this.#held;
    this.#stopWatching();
    this.#fireSignal(loan.session.lastError);
    loan.discard();
    localLock.unlock();
  }

  #fireSignal(cause: unknown): void {
    const message = `${labelOf('The advisory lock', this.#held.name)} was lost with its connection`;
    this.#lossController.abort(
      cause instanceof LockLostError ? cause : new LockLostError(message, { cause }),
    );
  }
}
