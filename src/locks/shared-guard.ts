import { withController } from '../core/abort.js';
import { checkFunction, checkObject, checkSignal } from '../core/checks.js';
import { GuardConsumedError } from '../core/errors.js';
import { noop } from '../core/sequence.js';
import type { WaitOptions } from '../core/wait.js';
import { dispose, type DisposesAsync } from '../guards/disposables.js';
import { RunOnce } from '../guards/run-once.js';
import { SUCCESS, unwind } from '../scopes/unwind.js';

/** A lock's guard. Disposing it must be safe to repeat; `disposed` says whether it has ended. */
type LockGuard = (Disposable | AsyncDisposable) & { readonly disposed?: boolean };

/** Anything that can be locked: a `Mutex`, an `AdvisoryLock`, or your own. */
export interface Lockable<G extends LockGuard = LockGuard> {
  lock(options?: WaitOptions): Promise<G>;
}

type GuardOf<L extends Lockable> = Awaited<ReturnType<L['lock']>>;

/** One scope's access to a shared lock: nothing that it took or asked for outlives it. */
export class SharedGuard<L extends Lockable> extends RunOnce<DisposesAsync<GuardOf<L>>> {
  readonly #lockable: L;
  #held: LockGuard[] = [];
  /** One for each pending wait: calling it rejects that wait. */
  readonly #refusals = new Set<(error: Error) => void>();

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
    // It is what `L`'s own `lock` gave, which the compiler knows here only by its constraint.
    return held as GuardOf<L>;
  }

  protected override onEnd(): unknown {
    for (const refuse of this.#refusals) {
      refuse(new GuardConsumedError('This SharedGuard ended while it waited for the lock'));
    }
    this.#refusals.clear();
    const held = this.#held.splice(0).map((resource) => ({ resource, cleanup: dispose }));
    return unwind(held, SUCCESS);
  }

  #request(options: WaitOptions | undefined, own: AbortController): Promise<LockGuard> {
    return new Promise((resolve, reject) => {
      const granting = this.#lockable.lock({ ...options, signal: own.signal });
      const refuse = (error: Error): void => {
        reject(error);
        own.abort(error);
      };
      const keep = (guard: LockGuard): unknown => {
        // The grant was already on its way when this guard ended.
        if (!this.#refusals.delete(refuse)) return dispose(guard);
        this.#held = [...this.#held.filter((earlier) => !earlier.disposed), guard];
        return resolve(guard);
      };
      const fail = (error: unknown): void => {
        this.#refusals.delete(refuse);
        reject(error);
      };
      this.#refusals.add(refuse);
      Promise.resolve(granting).then(keep, fail).catch(noop);
    });
  }
}
