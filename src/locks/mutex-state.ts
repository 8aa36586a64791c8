import type { WaitOptions } from '../core/wait.js';
import { WaitQueue } from '../core/wait-queue.js';
import { retrace, stackIfTracked } from '../guards/tracking.js';
import { lockTimeout, PoisonError } from './errors.js';
import { type Held, MutexGuard } from './mutex-guard.js';

/** What `lock` and `withLock` take. By default a wait has no timeout. */
export interface LockOptions extends WaitOptions {
  /** Take the lock even if it is poisoned. */
  ignorePoison?: boolean | undefined;
}

/** Absent for the usual caller, who is not tracked and respects poison. */
interface Note {
  readonly stack: string | undefined;
  readonly ignorePoison: boolean;
}

const LINE_OWNER = { timeoutMs: Infinity, timeoutError: lockTimeout };

/** What a mutex and its guards share. Nobody waits unless it is locked. */
export class MutexState<T> implements Held<T> {
  value: T;
  locked = false;
  poison: { readonly cause: unknown } | undefined = undefined;
  /** Made at the first wait, so that a mutex for each of many keys stays small. */
  #line: WaitQueue<MutexGuard<T>, Note | undefined> | undefined;

  constructor(value: T) {
    this.value = value;
  }

  /**
   * Locks it if it is free. The caller must then make the guard.
   * @throws PoisonError
   */
  take(ignorePoison: boolean | undefined): boolean {
    if (this.poison !== undefined && !ignorePoison) throw this.#poisonError();
    if (this.locked) return false;
    return (this.locked = true);
  }

  wait(options: LockOptions | undefined): Promise<MutexGuard<T>> {
    const stack = stackIfTracked();
    const ignorePoison = options?.ignorePoison === true;
    const note = ignorePoison || stack !== undefined ? { stack, ignorePoison } : undefined;
    return (this.#line ??= new WaitQueue(LINE_OWNER)).enter(options, note);
  }

  /** Passes the lock straight to the next waiter, so that no newcomer can slip in between. */
  release(): void {
    for (let next = this.#line?.shift(); next !== undefined; next = this.#line?.shift()) {
      if (this.poison === undefined || next.note?.ignorePoison) {
        return next.resolve(retrace(new MutexGuard(this), next.note?.stack));
      }
      next.reject(this.#poisonError());
    }
    this.locked = false;
  }

  #poisonError(): PoisonError {
    const message = 'The mutex is poisoned; lock it with { ignorePoison: true } or clearPoison()';
    return new PoisonError(message, this.poison);
  }
}
