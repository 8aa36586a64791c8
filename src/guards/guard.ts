import { checkFunction } from '../core/checks.js';
import { type Sequenced, thenAlways } from '../core/sequence.js';
import { type EndsAsync, RunOnce } from './run-once.js';

/** Something that lends its resource to a callback and then cleans up. */
export interface ScopedCallback<T, Async extends boolean = false> {
  withScope<R>(work: (resource: T) => R): Sequenced<Async, R>;
}

/**
 * Owns a resource and runs its cleanup exactly once, when the scope ends. `C` is what the cleanup
 * returns: a promise there makes it a guard for `await using`.
 */
export class Guard<T, C = void>
  extends RunOnce<EndsAsync<C>>
  implements ScopedCallback<T, EndsAsync<C>>
{
  static override readonly name: string = 'Guard';
  #resource: T;
  readonly #cleanup: (resource: T) => unknown;

  /** @throws TypeError if `cleanup` is not a function. */
  constructor(resource: T, cleanup: (resource: T) => C) {
    checkFunction('cleanup', cleanup);
    super();
    this.#resource = resource;
    this.#cleanup = cleanup;
  }

  /**
   * The resource. The cleanup gets whatever was assigned last.
   * @throws GuardConsumedError once the guard has ended.
   */
  get resource(): T {
    this.checkOpen();
    return this.#resource;
  }

  set resource(next: T) {
    this.checkOpen();
    this.#resource = next;
  }

  /**
   * Ends the guard without its cleanup and hands the resource to the caller.
   * @throws GuardConsumedError once the guard has ended.
   */
  intoInner(): T {
    this.handOver();
    return this.#resource;
  }

  /** Calls `work` with the resource, then ends the guard however the work ended. */
  withScope<R>(work: (resource: T) => R): Sequenced<EndsAsync<C>, R> {
    const resource = this.resource;
    const run = (): R => {
      checkFunction('work', work);
      return work(resource);
    };
    // Sync or async is decided at run time by the same callbacks that decide the type.
    return thenAlways(run, () => this.cleanupNow()) as Sequenced<EndsAsync<C>, R>;
  }

  protected override onEnd(): unknown {
    const cleanup = this.#cleanup;
    return cleanup(this.#resource);
  }
}

/** Guards `resource`: `cleanup` gets it exactly once, when the scope ends. */
export function guard<T, C = void>(resource: T, cleanup: (resource: T) => C): Guard<T, C> {
  return new Guard(resource, cleanup);
}

/** A guard with no resource: `cleanup` runs when the scope ends. */
export function defer<C = void>(cleanup: () => C): Guard<undefined, C> {
  checkFunction('cleanup', cleanup);
  return new Guard(undefined, () => cleanup());
}
