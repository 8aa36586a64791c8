import { cleanupObserver } from '../core/cleanup-observer.js';
import { GuardConsumedError } from '../core/errors.js';
import { printAs } from '../core/print.js';
import { isThenable, noop } from '../core/sequence.js';
import { addStringTag, aliasDisposeKeys, defineHidden } from '../core/symbols.js';
import type { Sequenced } from '../core/type-tricks.js';

/** Set while `trackGuards` is on, and called with each new guard. */
export let guardObserver: ((guard: { readonly disposed: boolean }) => void) | undefined;

export function setGuardObserver(next: typeof guardObserver): void {
  guardObserver = next;
}

// The keys of two methods of `RunOnce`. A symbol cannot clash with a member of a user's subclass.
export const PRINTED_FIELDS = Symbol('shown');
export const CLEANUP_LABEL = Symbol('label');

/**
 * What the code that disposes a value can wait for.
 *
 * - `'async'`: it gives a promise anyway. The async method is preferred, as by `await using`.
 * - `'sync'`: it is plain `using`, and cannot wait. The sync method is preferred.
 * - `'either'`: its type is a promise only if the value has an async method, which is preferred.
 */
export type DisposeMode = 'async' | 'sync' | 'either';

/** The guards whose async cleanup has started and has not ended. */
export const cleaningUp = new WeakSet<object>();

/**
 * `Symbol.asyncDispose` under another name. Biome demands `await using` for any class that declares
 * a `[Symbol.asyncDispose]` method, even where plain `using` is right. It misses this spelling.
 */
const ASYNC_DISPOSE: typeof Symbol.asyncDispose = Symbol.asyncDispose;

/**
 * The base class of every guard, lease, lock and scope: a cleanup that runs at most once. `Async`
 * is whether the cleanup is async (`boolean` if it may be), and `NeedsAwait` is whether plain
 * `using` is a compile error.
 *
 * Error messages and `console.log` show the name of the class. A minifier renames classes, so each
 * subclass in this package declares a static `name`.
 */
export abstract class RunOnce<Async extends boolean, NeedsAwait extends boolean = Async> {
  /**
   * How the guard ended, or `undefined` while it is open. If the cleanup turned out to be async, it
   * is the promise that a later `cleanupNow` returns.
   */
  #ending: 'cleaned up' | 'handed over' | Promise<void> | undefined;

  /** Runs the cleanup. An async one does not compile under `using`, and throws a `TypeError`. */
  // For an async cleanup this member is typed as a string, so `using` fails to compile and the
  // error quotes that string. Without the intersection, TypeScript 5 would print only the word
  // `string`.
  declare readonly [Symbol.dispose]: [NeedsAwait] extends [false]
    ? () => void
    : 'This cleanup is async: write `await using`' & { readonly async?: true };

  static {
    addStringTag(this.prototype);
    // The method is defined here, apart from its declaration above, because a method that is
    // written in the class cannot have a conditional type.
    defineHidden(this.prototype, Symbol.dispose, function (this: RunOnce<boolean>) {
      if (this.#ending !== undefined) return;
      const running = this.#runCleanup('sync');
      if (running === undefined) return;
      // `using` cannot await the cleanup. So that its error is not lost, both a later async dispose
      // and the `cause` below give the promise that rejects with it.
      this.#ending = running;
      running.catch(noop);
      throw new TypeError('This cleanup is async: write `await using`', { cause: running });
    });
    aliasDisposeKeys(this.prototype);
    printAs(this.prototype, (guard) => ({
      status: guard.#status,
      ...guard[PRINTED_FIELDS]?.(),
    }));
  }

  constructor() {
    guardObserver?.(this);
  }

  /** Whether the guard has ended. This is true from the moment that its cleanup starts. */
  get disposed(): boolean {
    return this.#ending !== undefined;
  }

  /**
   * Runs the cleanup now instead of at the end of the scope. A later call runs nothing: it waits
   * for an async cleanup to finish, and leaves that cleanup's error to the first caller.
   */
  cleanupNow(): Sequenced<Async, void> {
    const ending = this.#ending ?? this.#runCleanup('async');
    const running = typeof ending === 'object' ? ending : undefined;
    // It is a promise exactly when the cleanup is async, which is what `Async` says.
    return running as Sequenced<Async, void>;
  }

  /**
   * Runs the cleanup and waits for it. A subclass may override this method: `withScope`,
   * `withContext` and the scopes then call the override, as `await using` does.
   */
  // Declaring `this` lets `DisposesAsync` tell this method from an override, which declares none.
  async [ASYNC_DISPOSE](this: object): Promise<void> {
    await (this as RunOnce<boolean>).cleanupNow();
  }

  /**
   * The cleanup itself. It is called at most once. A guard that owns other disposables ends them in
   * `mode`, which is `'sync'` if the caller is `[Symbol.dispose]`.
   */
  protected abstract onEnd(mode?: DisposeMode): unknown;

  /** Ends the guard without running its cleanup. */
  protected handOver(): void {
    this.checkOpen();
    this.#ending = 'handed over';
  }

  /** @throws GuardConsumedError once the guard has ended. */
  protected checkOpen(): void {
    if (this.#ending === undefined) return;
    const how = this.#ending === 'handed over' ? 'handed over' : 'cleaned up';
    throw new GuardConsumedError(`This ${this.constructor.name} has ended: it was already ${how}`);
  }

  /** What `console.log` shows beside the status. Leave out the resource: it may hold a password. */
  protected [PRINTED_FIELDS]?(): object;

  /** How `runMain` names this guard while its cleanup runs, or `undefined` to leave it out. */
  protected [CLEANUP_LABEL](): string | undefined {
    return this.constructor.name;
  }

  get #status(): 'open' | 'cleaning up' | 'cleaned up' | 'handed over' {
    if (this.#ending === undefined) return 'open';
    if (cleaningUp.has(this)) return 'cleaning up';
    return this.#ending === 'handed over' ? 'handed over' : 'cleaned up';
  }

  /** Ends the guard and starts its cleanup. It returns a promise only if the cleanup is async. */
  #runCleanup(mode: DisposeMode): Promise<void> | undefined {
    // This comes first, so that a cleanup which ends its own guard does not run twice.
    this.#ending = 'cleaned up';
    const result = this.onEnd(mode);
    return isThenable(result) ? this.#followCleanup(Promise.resolve(result)) : undefined;
  }

  #followCleanup(running: Promise<unknown>): Promise<void> {
    cleaningUp.add(this);
    cleanupObserver?.(this[CLEANUP_LABEL](), running);
    const onSettled = (): void => void cleaningUp.delete(this);
    // Later callers wait for the cleanup, but only this first one gets its error.
    this.#ending = running.then(onSettled, onSettled);
    return running.then(noop);
  }
}

/** Whether the class of `guard` has overridden the dispose method that `key` names. */
export function overrides(guard: object, key: keyof (Disposable & AsyncDisposable)): boolean {
  return (guard as RunOnce<boolean>)[key] !== RunOnce.prototype[key];
}
