import { checkFunction } from '../core/checks.js';
import { isDeclaredAsync, promisedIf } from '../core/sequence.js';
import type {
  EndsAsync,
  FirstState,
  Loosely,
  NotThenable,
  Sequenced,
} from '../core/type-tricks.js';
import { Guard, namedAfter } from './guard.js';
import { PRINTED_FIELDS } from './run-once.js';
import {
  checkHandlers,
  checkState,
  runHandler,
  showState,
  type StateHandlers,
  statesOf,
} from './states.js';

/**
 * A guard whose cleanup is told a state. Start it in the safe state and move it on when the work
 * has succeeded: a throw on the way then leaves it safe.
 */
export class StatedGuard<T, S, C = void> extends Guard<T, C> {
  static override readonly name: string = 'StatedGuard';
  #state: S;

  constructor(resource: T, state: FirstState<S>, cleanup: (resource: T, state: S) => C) {
    checkFunction('cleanup', cleanup);
    super(
      resource,
      namedAfter(cleanup, (current) => cleanup(current, this.#state)),
    );
    this.#state = state;
  }

  /** The state that the cleanup will get, or got. */
  get state(): S {
    return this.#state;
  }

  /**
   * Sets the state that the cleanup will get.
   * @throws GuardConsumedError once the guard has ended, when a new state could have no effect.
   */
  setState(next: S): void {
    this.checkOpen();
    this.#state = next;
  }

  protected override [PRINTED_FIELDS](): object {
    return { state: showState(this.#state) };
  }
}

/** A stated guard whose states are the keys of a checked handler map. */
export class MappedGuard<T, S extends PropertyKey, C> extends StatedGuard<T, S, C> {
  /** Errors show this name. The class is not exported, so it takes the name that users know. */
  static override readonly name: string = 'StatedGuard';
  readonly #handlers: object;

  constructor(resource: T, initial: S, handlers: StateHandlers<T, S, C>) {
    // The cast holds because `C` covers what every handler returns. A `null` one returns nothing.
    super(resource, initial, (current, state) => runHandler(handlers, current, state) as C);
    this.#handlers = handlers;
  }

  /** @throws RangeError for an unknown state, which leaves the state as it was. */
  override setState(next: S): void {
    checkState(next, this.#handlers);
    super.setState(next);
  }

  /**
   * If any handler is `async`, this method is typed as returning a promise. So it returns one in
   * every state, even in a state whose own handler is sync.
   */
  override cleanupNow(): Sequenced<EndsAsync<C>, void> {
    const isAsync = statesOf(this.#handlers).some((state) =>
      isDeclaredAsync(Reflect.get(this.#handlers, state)),
    );
    return promisedIf(isAsync, () => super.cleanupNow()) as Sequenced<EndsAsync<C>, void>;
  }
}

/**
 * Makes a guard that has a handler for each state, and runs the handler of the state in which it
 * ends. An unknown state does not compile, and at run time is a `RangeError`. Name the types, as in
 * `statedGuard<File, Fate>(…)`, to have the compiler demand a handler for every member of a union.
 *
 * @example
 * ```ts
 * import { statedGuard } from 'foundation-utils';
 * declare const batch: { add(row: string): void; save(): void; drop(): void };
 *
 * using tx = statedGuard(batch, 'drop', { save: (b) => b.save(), drop: (b) => b.drop() });
 * tx.resource.add('kettle');
 * tx.setState('save'); // A throw before this line drops the batch.
 * ```
 */
export function statedGuard<T, S extends PropertyKey>(
  resource: T,
  initial: NoInfer<S>,
  handlers: StateHandlers<NoInfer<T>, S, NotThenable>,
): StatedGuard<T, S>;
/** If any handler is async, the guard needs `await using`. */
export function statedGuard<T, S extends PropertyKey>(
  resource: T,
  initial: NoInfer<S> & Loosely,
  handlers: StateHandlers<NoInfer<T>, S>,
): StatedGuard<T, S, Promise<void>>;
export function statedGuard<T, S extends PropertyKey>(
  resource: T,
  initial: S,
  handlers: StateHandlers<T, S>,
): unknown {
  checkHandlers(handlers);
  checkState(initial, handlers);
  return new MappedGuard(resource, initial, handlers);
}
