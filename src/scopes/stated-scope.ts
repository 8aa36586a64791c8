import { wrongType } from '../core/checks.js';
import { RunOnce, SHOWN } from '../guards/run-once.js';
import {
  checkHandlers,
  checkState,
  runHandler,
  showState,
  type StateHandlers,
} from '../guards/states.js';
import { refuseAfterEnd } from './add-after-end.js';
import { type Cleanable, SUCCESS, unwind } from './unwind.js';

/** A handler map can serve only a scope whose states are all keys. */
type HandlersFor<T, S> = [S] extends [PropertyKey] ? StateHandlers<T, S> : never;

/**
 * One state for many resources. When the scope ends, each is cleaned according to that state, last
 * in, first out. The compiler cannot see what is added, so plain `using` compiles; it throws a
 * `TypeError` if a cleanup turns out to be async.
 */
export class StatedScope<S> extends RunOnce<boolean, false> {
  static override readonly name: string = 'StatedScope';
  readonly #stack: Cleanable[] = [];
  /** The states that every handler map so far has, as keys; unset until there is a map. */
  #states: Record<PropertyKey, null> | undefined;
  #state: S;

  constructor(initial: S) {
    super();
    this.#state = initial;
  }

  /** The state that the cleanups will get, or got. */
  get state(): S {
    return this.#state;
  }

  /**
   * @throws RangeError if a handler map lacks `next`, which leaves the state as it was.
   * @throws GuardConsumedError once the scope has ended.
   */
  setState(next: S): void {
    this.checkOpen();
    if (this.#states !== undefined) checkState(next, this.#states);
    this.#state = next;
  }

  /**
   * Adds a resource with its cleanup, or with a handler for each state, and returns the resource.
   * @throws GuardConsumedError once the scope has ended, after cleaning the resource.
   */
  add<T>(resource: T, cleanup: ((resource: T, state: S) => unknown) | HandlersFor<T, S>): T {
    const callback = typeof cleanup === 'function' ? cleanup : this.#adopt<T>(cleanup);
    const entry: Cleanable<T> = { resource, cleanup: () => callback(resource, this.#state) };
    if (this.disposed) refuseAfterEnd(entry);
    this.#stack.push(entry);
    return resource;
  }

  protected override [SHOWN](): object {
    return { state: showState(this.#state), resources: this.#stack.length };
  }

  protected override onEnd(): unknown {
    return unwind(this.#stack, SUCCESS);
  }

  #adopt<T>(handlers: StateHandlers<T, never>): (resource: T, state: S) => unknown {
    if (typeof handlers !== 'object') {
      throw wrongType('cleanup', 'a function or a map of state handlers', handlers);
    }
    checkHandlers(handlers);
    checkState(this.#state, handlers);
    const shared = Reflect.ownKeys(this.#states ?? handlers).filter((state) =>
      Object.hasOwn(handlers, state),
    );
    this.#states = Object.fromEntries(shared.map((state) => [state, null]));
    // From here on the state is always one of this map's keys.
    return (resource, state) => runHandler(handlers, resource, state as PropertyKey);
  }
}
