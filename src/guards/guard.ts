import { checkFunction } from '../core/checks.js';
import { cleanupObserver, withDetail } from '../core/cleanup-observer.js';
import { GuardConsumedError } from '../core/errors.js';
import { isDeclaredAsync, isThenable, thenAlways } from '../core/sequence.js';
import type { EndsAsync, Sequenced } from '../core/type-tricks.js';
import { CLEANUP_LABEL, overrides, RunOnce } from './run-once.js';

/** Something that lends its resource to a callback and then cleans up. */
export interface ScopedCallback<T, Async extends boolean = false> {
  /** Calls `work` with the resource, cleans up however the work ended, and gives its result. */
  withScope<R>(work: (resource: T) => R): Sequenced<Async, R>;
}

/** A guard of a `T`, whether its cleanup is sync or async. It is for `await using`. */
export interface AnyGuard<T> extends ScopedCallback<T, boolean>, AsyncDisposable {
  /** The resource. Reading it throws once the guard has ended. */
  readonly resource: T;
  /** Whether the guard has ended. */
  readonly disposed: boolean;
  /** Runs the cleanup now. A later call runs nothing. */
  cleanupNow(): void | Promise<void>;
  /** Ends the guard without its cleanup, and returns the resource. */
  intoInner(): T;
}

/**
 * Refuses `work` on a guard that an earlier callback is still using, because whichever finished
 * first would clean up under the other. An `async` function gets a rejected promise, and any other
 * a throw.
 */
export function refuseInUse(guard: object, work: unknown): unknown {
  const error = new GuardConsumedError(`This ${guard.constructor.name} is in use by another call`);
  if (isDeclaredAsync(work)) return Promise.reject(error);
  throw error;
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
  /** Whether `withScope` has been called. That call ends the guard, so this is never reset. */
  #inWithScope = false;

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

  /**
   * Calls `work` with the resource, then ends the guard however the work ended.
   * @throws GuardConsumedError once the guard has ended, or while an earlier call is using it.
   */
  withScope<R>(work: (resource: T) => R): Sequenced<EndsAsync<C>, R> {
    const resource = this.resource;
    if (this.#inWithScope) return refuseInUse(this, work) as Sequenced<EndsAsync<C>, R>;
    this.#inWithScope = true;
    let result: R | undefined;
    const run = (): R => {
      checkFunction('work', work);
      result = work(resource);
      return result;
    };
    // If a subclass has overridden a dispose method, call the one that the user's own block would:
    // that of `await using` if this call is async, and otherwise that of `using`.
    const end = (): unknown => {
      const isAsync = isThenable(result) || isDeclaredAsync(this.#cleanup);
      const key = isAsync ? Symbol.asyncDispose : Symbol.dispose;
      return overrides(this, key) ? (this[key] as () => unknown)() : this.cleanupNow();
    };
    // The result is a promise exactly when the work or the cleanup returns one, as the type says.
    return thenAlways(run, end) as Sequenced<EndsAsync<C>, R>;
  }

  /** @internal Whether `value` is a guard on which `withScope` has been called. */
  static isInWithScope(value: object): boolean {
    return #inWithScope in value && value.#inWithScope;
  }

  protected override [CLEANUP_LABEL](): string {
    return withDetail(this.constructor.name, this.#cleanup.name);
  }

  protected override onEnd(): unknown {
    // Called through a variable, the user's function does not get this guard as its `this`.
    const cleanup = this.#cleanup;
    return cleanup(this.#resource);
  }
}

/**
 * Guards `resource`, so that `cleanup` gets it exactly once, when the block ends. Declare the guard
 * with `using`, or with `await using` if the cleanup is async.
 *
 * @example
 * ```ts
 * import { mkdtemp, rm, writeFile } from 'node:fs/promises';
 * import { guard } from 'foundation-utils';
 *
 * await using folder = guard(await mkdtemp('build-'), (path) => rm(path, { recursive: true }));
 * await writeFile(`${folder.resource}/out.txt`, 'scratch');
 * ```
 */
export function guard<T, C = void>(resource: T, cleanup: (resource: T) => C): Guard<T, C> {
  return new Guard(resource, cleanup);
}

/**
 * Makes a guard with no resource, whose `cleanup` runs when the block ends.
 *
 * @example
 * ```ts
 * import { defer } from 'foundation-utils';
 *
 * const timer = setInterval(() => console.log('Still working'), 1000);
 * using _progress = defer(() => clearInterval(timer));
 * ```
 */
export function defer<C = void>(cleanup: () => C): Guard<undefined, C> {
  checkFunction('cleanup', cleanup);
  return new Guard(
    undefined,
    namedAfter(cleanup, () => cleanup()),
  );
}

/**
 * Gives `wrapper` the name of the user's `cleanup`, while `runMain` may have to print that name.
 */
export function namedAfter<F>(cleanup: { readonly name: string }, wrapper: F): F {
  if (cleanupObserver === undefined) return wrapper;
  return Object.defineProperty(wrapper, 'name', { value: cleanup.name });
}
