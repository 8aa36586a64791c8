import { labelOf } from '../core/lock-observer.js';
import type { WaitOptions } from '../core/wait.js';
import { PoisonError } from './errors.js';
import { type Held, MutexGuard } from './mutex-guard.js';
import { Permits } from './permits.js';

/** The options of a mutex's `lock` and `withLock`. By default a wait has no timeout. */
export interface LockOptions extends WaitOptions {
  /** Takes the lock even if the mutex is poisoned, so that you can repair its value. */
  ignorePoison?: boolean | undefined;
}

/** What a mutex and its guards share. */
export class MutexState<T> extends Permits<MutexGuard<T>> implements Held<T> {
  value: T;
  poison: { readonly cause: unknown } | undefined;

  constructor(value: T, name: string | undefined) {
    super(1, name);
    this.value = value;
  }

  /** @throws PoisonError if the mutex is poisoned, unless `ignorePoison` is set. */
  checkPoison(ignorePoison: boolean | undefined): void {
    if (this.poison !== undefined && !ignorePoison) throw this.poisonError();
  }

  protected override get kind(): string {
    return 'the mutex';
  }

  protected override makeGuard(): MutexGuard<T> {
    return new MutexGuard(this);
  }

  protected override poisonError(): PoisonError | undefined {
    if (this.poison === undefined) return undefined;
    const advice = 'lock it with { ignorePoison: true } or clearPoison()';
    return new PoisonError(
      `${labelOf('The mutex', this.name)} is poisoned; ${advice}`,
      this.poison,
    );
  }
}
