import { GuardConsumedError } from '../core/errors.js';
import { printAs } from '../core/print.js';
import { isThenable, noop } from '../core/sequence.js';
import { aliasDisposeKeys, defineHidden } from '../core/symbols.js';
import type { Sequenced } from '../core/type-tricks.js';

/** Told of each new guard while `trackGuards` is on. */
export let observer: ((guard: { readonly disposed: boolean }) => void) | undefined;

export function setObserver(next: typeof observer): void {
  observer = next;
}

/** A symbol, so that it cannot clash with a member of a user's subclass. */
export const PRINTED_FIELDS = Symbol('shown');

/**
 * `Symbol.asyncDispose` under another name. Biome demands `await using` for any class that declares
 * a `[Symbol.asyncDispose]` method, even where plain `using` is right. It misses this spelling.
 */
const ASYNC_DISPOSE: typeof Symbol.asyncDispose = Symbol.asyncDispose;

/**
 * The run-once cleanup under every guard, lease, lock and scope. `Async` is whether the cleanup is
 * async (`boolean` if it may be), and `NeedsAwait` whether plain `using` is a compile error. Errors
 * and `console.log` use the class's name, so each kind has a static `name` that survives minifying.
 */
export abstract class RunOnce<Async extends boolean, NeedsAwait extends boolean = Async> {
  /** Unset while open. Then how it ended, or for an async cleanup the promise of its end. */
  #end: 'cleaned up' | 'handed over' | Promise<void> | undefined;
  /** Whether a callback is using it, and will end it. A `WeakSet` costs 400 ns for each. */
  #inScope = false;

  /** Runs the cleanup. An async one does not compile under `using`, and throws a `TypeError`. */
  // For an async cleanup this member is typed as a string, so `using` fails to compile and the error
  // quotes that string. Without the intersection, TypeScript 5 would print only the word `string`.
  declare readonly [Symbol.dispose]: [NeedsAwait] extends [false]
    ? () => void
    : 'This cleanup is async: write `await using`' & { readonly async?: true };

  static {
    // Defined apart from its declaration because a method cannot have a conditional type.
    defineHidden(this.prototype, Symbol.dispose, function (this: RunOnce<boolean>) {
      if (this.#end !== undefined) return;
      const running = RunOnce.#run(this);
      if (running === undefined) return;
      // Nobody awaits it, so keep its error for the next async dispose and in `cause`.
      (this.#end = running).catch(noop);
      throw new TypeError('This cleanup is async: write `await using`', { cause: running });
    });
    aliasDisposeKeys(this.prototype);
    printAs(this.prototype, (guard) => ({
      status: RunOnce.#status(guard),
      ...guard[PRINTED_FIELDS]?.(),
    }));
  }

  constructor() {
    observer?.(this);
  }

  /** Whether it has ended. True from the moment that its cleanup starts. */
  get disposed(): boolean {
    return this.#end !== undefined;
  }

  /**
   * Runs the cleanup now instead of at the end of the scope. A later call runs nothing: it waits
   * for an async cleanup to finish, and leaves that cleanup's error to the first caller.
   */
  cleanupNow(): Sequenced<Async, void> {
    const end = this.#end ?? RunOnce.#run(this);
    // Only the cleanup's return type tells the compiler which of the two this is.
    return (typeof end === 'object' ? end : undefined) as Sequenced<Async, void>;
  }

  /** Runs the cleanup and waits for it. Whatever ends a guard for you calls an override of this. */
  // Declaring `this` lets `DisposesAsync` tell this method from an override, which declares none.
  async [ASYNC_DISPOSE](this: object): Promise<void> {
    await (this as RunOnce<boolean>).cleanupNow();
  }

  /** The cleanup itself. Called at most once. */
  protected abstract onEnd(): unknown;

  /** Ends it without its cleanup. */
  protected handOver(): void {
    this.checkOpen();
    this.#end = 'handed over';
  }

  protected checkOpen(): void {
    if (this.#end === undefined) return;
    const how = RunOnce.#status(this);
    throw new GuardConsumedError(`This ${this.constructor.name} has ended: it was already ${how}`);
  }

  /** What `console.log` shows beside the status. Never the resource, which may hold a password. */
  protected [PRINTED_FIELDS]?(): object;

  /** @internal Whether a callback was using `guard`. With `enter`, one is from now on. */
  static inScope(guard: object, enter: boolean): boolean {
    if (!(#inScope in guard)) return false;
    const was = guard.#inScope;
    guard.#inScope ||= enter;
    return was;
  }

  static #status(guard: RunOnce<boolean>): string {
    return typeof guard.#end === 'object' ? 'cleaned up' : (guard.#end ?? 'open');
  }

  /** Static, since a private method would add a field to every guard. */
  static #run(guard: RunOnce<boolean>): Promise<void> | undefined {
    guard.#end = 'cleaned up';
    const result = guard.onEnd();
    if (!isThenable(result)) return undefined;
    const running = Promise.resolve(result);
    guard.#end = running.then(noop, noop);
    return running.then(noop);
  }
}

/** Whether a subclass has overridden that dispose method. */
export function overrides(guard: object, key: keyof (Disposable & AsyncDisposable)): boolean {
  return (guard as RunOnce<boolean>)[key] !== RunOnce.prototype[key];
}
