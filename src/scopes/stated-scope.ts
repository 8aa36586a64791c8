import { checkFunction, checkKeys } from '../core/checks.js';
import { after, isDeclaredAsync, isThenable, noop } from '../core/sequence.js';
import type { Refuse, Sequenced } from '../core/type-tricks.js';
import { checkGuardable, dispose, type Guardable, isGuardable } from '../guards/disposables.js';
import { type DisposeMode, PRINTED_FIELDS, RunOnce } from '../guards/run-once.js';
import { showState, type StateHandlers } from '../guards/states.js';
import { type CleanupOptions, readCleanupTimeout } from './cleanup-timeout.js';
import { BY_DISPOSING, ScopeContents } from './scope-contents.js';

/** How a {@link StatedScope} cleans a resource: one callback, or a handler for each state. */
export type ScopeCleanup<T, S> =
  | ((resource: T, state: S) => unknown)
  | (StateHandlers<T, S & PropertyKey> &
      Refuse<Exclude<S, PropertyKey>, 'A handler map needs states that are keys'>);

/**
 * Owns any number of resources under one state. When the scope ends, each is cleaned according to
 * that state, last in, first out. The compiler cannot see what is added, so plain `using` compiles;
 * it throws a `TypeError` if a cleanup turns out to be async.
 *
 * @example
 * ```ts
 * import { copyFile, rm } from 'node:fs/promises';
 * import { StatedScope } from 'foundation-utils';
 *
 * await using scope = new StatedScope<'undo' | 'keep'>('undo');
 * for (const name of ['a.txt', 'b.txt']) {
 *   await copyFile(name, `backup/${name}`);
 *   scope.add(`backup/${name}`, { undo: (path) => rm(path), keep: null });
 * }
 * scope.setState('keep'); // A throw before this line removes the copies.
 * ```
 */
export class StatedScope<S> extends RunOnce<boolean, false> {
  static override readonly name: string = 'StatedScope';
  #contents: ScopeContents<S>;

  /** `initial` should be the safe state: the one to end in if the block throws. */
  constructor(initial: S, options: CleanupOptions = {}) {
    checkKeys('options', options, ['cleanupTimeoutMs']);
    const cleanupTimeoutMs = readCleanupTimeout(options);
    super();
    this.#contents = new ScopeContents(initial, cleanupTimeoutMs);
  }

  /** The state that the cleanups will get, or got. */
  get state(): S {
    return this.#contents.state;
  }

  /**
   * Sets the state that the cleanups will get.
   * @throws RangeError if a handler map lacks `next`, which leaves the state as it was.
   * @throws GuardConsumedError once the scope has ended.
   */
  setState(next: S): void {
    this.checkOpen();
    this.#contents.setState(next);
  }

  /**
   * Adds a resource with its cleanup, or with a handler for each state, and returns the resource.
   * @throws GuardConsumedError once the scope has ended. The resource is then cleaned for you.
   */
  add<T>(resource: T, cleanup: ScopeCleanup<T, S>): T {
    return this.#contents.add(resource, this.#contents.readCleanup(cleanup));
  }

  /**
   * Adds a cleanup that has no resource. It gets the state in which the scope ends.
   * @throws GuardConsumedError once the scope has ended. The cleanup is then run for you.
   */
  defer(cleanup: (state: S) => unknown): void {
    checkFunction('cleanup', cleanup);
    this.#contents.defer(cleanup);
  }

  /**
   * Adds whatever `using` or `await using` accepts, and returns it. It is disposed in every state.
   * @throws TypeError for anything else, such as the promise of a guard.
   * @throws GuardConsumedError once the scope has ended. The value is then disposed for you.
   */
  use<D extends Guardable>(disposable: D): D {
    if (isThenable(disposable) && !isGuardable(disposable)) {
      // Nobody will own the guard that this promise gives, so dispose it when it arrives.
      const cause = Promise.resolve(disposable).then(dispose);
      cause.catch(noop);
      throw new TypeError('use() was given a promise: await it first', { cause });
    }
    return this.#contents.add(checkGuardable('disposable', disposable), BY_DISPOSING);
  }

  /**
   * Calls `setup` and adds the disposable that it gives, as `use` does. Unlike
   * `use(await setup())`, it is safe under `Promise.all`: the scope's end waits for the setup.
   * @throws GuardConsumedError once the scope has ended, without calling `setup`.
   */
  // The empty rest parameter lets a subclass override this method with only the other signature.
  acquire<Made extends Guardable | PromiseLike<Guardable>>(
    setup: () => Made,
    ...none: never[]
  ): Sequenced<false, Made>;
  /**
   * Calls `setup` and adds its result with `cleanup`, as `add` does. Several calls can run under
   * `Promise.all`: if the scope ends while a setup is in flight, the end waits for it and cleans
   * what it made, and that `acquire` call rejects. If such a setup fails after another one has
   * failed, the end throws its error too.
   * @throws GuardConsumedError once the scope has ended, without calling `setup`.
   */
  acquire<Made>(
    setup: () => Made,
    cleanup: NoInfer<ScopeCleanup<Awaited<Made>, S>>,
  ): Sequenced<false, Made>;
  acquire(setup: () => unknown, ...rest: unknown[]): unknown {
    try {
      checkFunction('setup', setup);
      this.checkOpen();
      // A cleanup given as `undefined` is a mistake, so the two forms are told apart by length.
      if (rest.length > 0)
        return this.#contents.acquire(setup, this.#contents.readCleanup(rest[0]));
      const name = 'what acquire makes when it is given no cleanup';
      const checked = (): unknown => after(setup(), (made) => checkGuardable(name, made));
      return this.#contents.acquire(checked, BY_DISPOSING);
    } catch (error) {
      if (!isDeclaredAsync(setup)) throw error;
      return Promise.reject(error);
    }
  }

  /**
   * Gives a new scope with this one's state, options, resources and setups in flight. This one ends
   * with nothing to clean.
   * @throws GuardConsumedError once the scope has ended.
   */
  move(): StatedScope<S> {
    this.handOver();
    const moved = new StatedScope(this.state);
    // The two scopes trade contents, so that setups in flight deliver to the new one. This scope
    // gets the empty contents and ends them, so that it refuses whatever is added to it later.
    const empty = moved.#contents;
    moved.#contents = this.#contents;
    this.#contents = empty;
    void empty.end('async');
    return moved;
  }

  protected override [PRINTED_FIELDS](): object {
    return { state: showState(this.state), resources: this.#contents.size };
  }

  protected override onEnd(disposeMode: DisposeMode = 'async'): unknown {
    return this.#contents.end(disposeMode);
  }
}
