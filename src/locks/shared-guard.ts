import { withController } from '../core/abort.js';
import { rejectionWithCallerFrames } from '../core/caller-frames.js';
import { checkFunction, checkObject, checkSignal } from '../core/checks.js';
import { GuardConsumedError } from '../core/errors.js';
import { noop } from '../core/sequence.js';
import type { WaitOptions } from '../core/wait.js';
import { DeadlockError } from '../deadlocks/errors.js';
import { dispose, type DisposesAsync } from '../guards/disposables.js';
import { RunOnce, PRINTED_FIELDS } from '../guards/run-once.js';
import { SUCCESS, unwind } from '../scopes/unwind.js';
import { LockTimeoutError, PoisonError } from './errors.js';

const WAIT_ERRORS = [LockTimeoutError, PoisonError, DeadlockError];

/** A lock's guard. Unless `disposed` says when it has ended, it must be safe to dispose twice. */
type LockGuard = (Disposable | AsyncDisposable) & { readonly disposed?: boolean };

/** Anything that can be locked: a `Mutex`, an `AdvisoryLock`, or your own. */
export interface Lockable<G extends LockGuard = LockGuard> {
  lock(options?: WaitOptions): Promise<G>;
}

type GuardOf<L extends Lockable> = Awaited<ReturnType<L['lock']>>;

/** One scope's access to a shared lock: nothing that it took or asked for outlives it. */
export class SharedGuard<L extends Lockable> extends RunOnce<DisposesAsync<GuardOf<L>>> {
  static override readonly name: string = 'SharedGuard';
  readonly #lockable: L;
  /** Every hold that may still be open, oldest first. */
  #held: LockGuard[] = [];
  /** Dropping ended holds whenever the list has doubled costs a constant time for each. */
  #pruneAt = 0;
  /** One for each pending wait: calling it rejects that wait. */
  readonly #refusals = new Set<() => void>();

  constructor(lockable: L) {
    checkObject('lockable', lockable);
    checkFunction('lockable.lock', Reflect.get(lockable, 'lock'));
    super();
    this.#lockable = lockable;
  }

  /**
   * The lockable, without locking it.
   * @throws GuardConsumedError once the guard has ended.
   */
  get resource(): L {
    this.checkOpen();
    return this.#lockable;
  }

  /** Waits for the lock. Rejects with `GuardConsumedError` if this guard ends first. */
  async lock(options?: Parameters<L['lock']>[0]): Promise<GuardOf<L>> {
    this.checkOpen();
    if (options !== undefined) checkObject('options', options);
    checkSignal(options?.signal);
    const held = await withController(options?.signal, (own) => this.#request(options, own));
    // It may have ended, and so released this hold, since the grant.
    this.checkOpen();
    // It is what `L`'s own `lock` gave, which the compiler knows here only by its constraint.
    return held as GuardOf<L>;
  }

  protected override [PRINTED_FIELDS](): object {
    const held = this.#held.filter((guard) => !guard.disposed).length;
    return { held, waiting: this.#refusals.size };
  }

  protected override onEnd(): unknown {
    for (const refuse of this.#refusals) refuse();
    this.#refusals.clear();
    const held = this.#held.splice(0).map((resource) => ({ resource, cleanup: release }));
    return unwind(held, SUCCESS);
  }

  #request(options: WaitOptions | undefined, own: AbortController): Promise<LockGuard> {
    return new Promise((resolve, reject) => {
      const refuse = (): void => {
        // Ending cannot wait for a grant that is on its way, so its release goes in `cause`.
        const message = 'This SharedGuard ended while it waited for the lock';
        const error = new GuardConsumedError(message, { cause: answered });
        resolve(rejectionWithCallerFrames(error));
        own.abort(error);
      };
      const keep = (guard: LockGuard): unknown => {
        if (!this.#refusals.delete(refuse)) return dispose(guard);
        this.#hold(guard);
        return resolve(guard);
      };
      const fail = (error: unknown): void => {
        this.#refusals.delete(refuse);
        // The lock could not find the caller's frames through this promise.
        const isOurs = WAIT_ERRORS.some((type) => error instanceof type);
        if (isOurs && error !== own.signal.reason) resolve(rejectionWithCallerFrames(error));
        else reject(error);
      };
      const granting = this.#lockable.lock({ ...options, signal: own.signal });
      const answered = Promise.resolve(granting).then(keep, fail);
      answered.catch(noop);
      if (this.disposed) refuse();
      else this.#refusals.add(refuse);
    });
  }

  #hold(guard: LockGuard): void {
    if (this.#held.length >= this.#pruneAt) {
      this.#held = this.#held.filter((earlier) => !earlier.disposed);
      this.#pruneAt = 2 * this.#held.length;
    }
    this.#held.push(guard);
  }
}

/** Our own guards are asked even when they have ended: that waits for an unlock under way. */
function release(guard: LockGuard): unknown {
  return guard instanceof RunOnce || !guard.disposed ? dispose(guard) : undefined;
}
