import { labelOf } from '../../core/lock-observer.js';
import { RunOnce } from '../../guards/run-once.js';
import { LockLostError } from '../errors.js';
import type { Loan } from '../loan.js';
import { Heartbeat } from './heartbeat.js';
import type { Grant } from './request.js';
import { unlock } from './statements.js';

/** A lock that the server has granted, and all that was taken to get it. */
export interface HeldLock {
  readonly loan: Loan;
  readonly key: string;
  readonly name: string | undefined;
  readonly grant: Grant;
  /** The in-process lock on this key. Unlocking it lets the pool's next caller ask the server. */
  readonly localLock: { unlock(): void };
}

/** One hold on an advisory lock. Ending it is async, so it needs `await using`. */
export class AdvisoryLockGuard extends RunOnce<true> {
  /** The name that `console.log` shows, which a minifier would otherwise change. */
  static override readonly name: string = 'AdvisoryLockGuard';
  readonly #held: HeldLock;
  readonly #lossController = new AbortController();
  readonly #stopWatching: () => void;

  /** @internal */
  constructor(held: HeldLock) {
    super();
    this.#held = held;
    const { loan, grant } = held;
    const heartbeat = new Heartbeat(loan.session, grant.askedAt, (error) => this.#onLost(error));
    const stop = loan.onLoss(() => this.#onLost());
    this.#stopWatching = () => {
      stop();
      heartbeat.stop();
    };
    if (loan.isLost) this.#onLost();
  }

  /**
   * Fires with a `LockLostError` if the connection, and so the lock, is lost while it is held.
   *
   * If the pool closes the connection, the signal fires before anyone else can have the lock. If
   * the network is cut, it fires after 15 s of silence, which is also in time unless the event loop
   * is blocked.
   */
  get signal(): AbortSignal {
    return this.#lossController.signal;
  }

  /**
   * Unlocks now, and never rejects. If the unlock fails, the connection is closed, which frees the
   * lock.
   */
  unlock(): Promise<void> {
    return this.cleanupNow();
  }

  protected override async onEnd(): Promise<void> {
    if (this.signal.aborted) return;
    const { loan, key, name, grant, localLock } = this.#held;
    if (loan.isLost) return this.#onLost();
    this.#stopWatching();
    const release = async (): Promise<void> => {
      if (await unlock(loan.session, key, grant.saved)) return;
      const lock = labelOf('its advisory lock', name);
      throw new LockLostError(`The session did not hold ${lock}: is a pooler in between?`);
    };
    await loan.undo(release, { onFailure: (error) => this.#fireSignal(error) });
    loan.release();
    localLock.unlock();
  }

  #onLost(cause: unknown = this.#held.loan.session.lastError): void {
    const { loan, localLock } = this.#held;
    this.#stopWatching();
    this.#fireSignal(cause);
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
