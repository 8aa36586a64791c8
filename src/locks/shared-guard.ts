import { withController } from '../core/abort.js';
import { rejectionWithCallerFrames } from '../core/caller-frames.js';
import { checkFunction, checkObject, checkSignal } from '../core/checks.js';
import { GuardConsumedError } from '../core/errors.js';
import { noop } from '../core/sequence.js';
import type { Refuse } from '../core/type-tricks.js';
import type { WaitOptions } from '../core/wait.js';
import { DeadlockError } from '../deadlocks/errors.js';
import { dispose, type DisposesAsync } from '../guards/disposables.js';
import { type DisposeMode, PRINTED_FIELDS, RunOnce } from '../guards/run-once.js';
import { SUCCESS } from '../scopes/cleanable.js';
import { unwind } from '../scopes/unwind.js';
import { LockTimeoutError, PoisonError } from './errors.js';
import { KeyedMutex } from './keyed-mutex.js';

/** The errors that this package makes for one wait, and whose stack we may therefore overwrite. */
const WAIT_ERRORS = [LockTimeoutError, PoisonError, DeadlockError];

/** A lock's guard. Unless `disposed` says when it has ended, it must be safe to dispose twice. */
type LockGuard = (Disposable | AsyncDisposable) & { readonly disposed?: boolean };

/** Anything that can be locked: a `Mutex`, an `AdvisoryLock`, or your own. */
export interface Lockable<G extends LockGuard = LockGuard> {
  /** Waits for the lock, and resolves to a guard whose end releases it. */
  lock(options?: WaitOptions): Promise<G>;
}

type GuardOf<L extends Lockable> = Awaited<ReturnType<L['lock']>>;

/**
 * One scope's access to a shared lock. When it ends, it releases every hold that was taken through
 * it and rejects every wait that is still pending.
 */
export class SharedGuard<L extends Lockable> extends RunOnce<DisposesAsync<GuardOf<L>>> {
  static override readonly name: string = 'SharedGuard';
  readonly #lockable: L;
  /** Every hold that may still be open, oldest first. */
  #held: LockGuard[] = [];
  /**
   * Ended holds are dropped from `#held` when it reaches this length. Doing so only each time that
   * the list has doubled costs a constant time for each hold.
   */
  #pruneAt = 0;
  /** A function for each pending wait, which rejects that wait. */
  readonly #pendingWaits = new Set<() => void>();

  /** @throws TypeError if `lockable` has no `lock` method, or is a `KeyedMutex`. */
  constructor(
    lockable: L &
      Refuse<
        L extends KeyedMutex<infer _Key> ? L : never,
        'A KeyedMutex needs a key: pass { lock: (options) => keyed.lock(key, options) }'
      >,
  ) {
    checkObject('lockable', lockable);
    checkFunction('lockable.lock', Reflect.get(lockable, 'lock'));
    // Its `lock` would take each call's options for a new key, and so would exclude nobody. The tag
    // finds one that comes from a second copy of this package.
    if (
      lockable instanceof KeyedMutex ||
      Reflect.get(lockable, Symbol.toStringTag) === 'KeyedMutex'
    ) {
      throw new TypeError(
        'A KeyedMutex needs a key: pass { lock: (options) => keyed.lock(key, options) }',
      );
    }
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
    const held = await withController(options?.signal, (controller) =>
      this.#request(options, controller),
    );
    // This guard may have ended since the lock was granted, and has then released the hold.
    this.checkOpen();
    // `held` came from the `lock` method of `L`, but here the compiler knows only that of
    // `Lockable`.
    return held as GuardOf<L>;
  }

  protected override [PRINTED_FIELDS](): object {
    const held = this.#held.filter((guard) => !guard.disposed).length;
    return { held, waiting: this.#pendingWaits.size };
  }

  protected override onEnd(disposeMode: DisposeMode = 'async'): unknown {
    for (const cancel of this.#pendingWaits) cancel();
    this.#pendingWaits.clear();
    const cleanup = (guard: LockGuard): unknown => release(guard, disposeMode);
    const held = this.#held.splice(0).map((resource) => ({ resource, cleanup }));
    return unwind(held, SUCCESS, { disposeMode });
  }

  /** Asks the lockable for its lock, as a wait that this guard's end can cancel. */
  #request(options: WaitOptions | undefined, controller: AbortController): Promise<LockGuard> {
    return new Promise((resolve, reject) => {
      const cancel = (): void => {
        // The lock may still be granted, and is then released at once. This guard's end cannot wait
        // for that, so `cause` is a promise that lets the caller wait for it.
        const message = 'This SharedGuard ended while it waited for the lock';
        const error = new GuardConsumedError(message, { cause: answered });
        resolve(rejectionWithCallerFrames(error));
        controller.abort(error);
      };
      const onGranted = (guard: LockGuard): unknown => {
        const isStillWanted = this.#pendingWaits.delete(cancel);
        if (!isStillWanted) return dispose(guard);
        this.#hold(guard);
        resolve(guard);
        return undefined;
      };
      const onFailed = (error: unknown): void => {
        this.#pendingWaits.delete(cancel);
        // The lock tried to give its error the caller's stack, but could not see past this promise.
        // So try again from here, unless the error is the user's own.
        const isOurs = WAIT_ERRORS.some((type) => error instanceof type);
        if (isOurs && error !== controller.signal.reason) resolve(rejectionWithCallerFrames(error));
        else reject(error);
      };
      const granting = this.#lockable.lock({ ...options, signal: controller.signal });
      const answered = Promise.resolve(granting).then(onGranted, onFailed);
      answered.catch(noop);
      // The lockable's own code has just run, and may have ended this guard.
      if (this.disposed) cancel();
      else this.#pendingWaits.add(cancel);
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

/**
 * Disposes a hold unless it has ended. One of our own guards is disposed even then, because that is
 * safe, and it waits for an async unlock that is still in progress.
 */
function release(guard: LockGuard, mode: DisposeMode): unknown {
  return guard instanceof RunOnce || !guard.disposed ? dispose(guard, mode) : undefined;
}
