import { wrongType } from '../core/checks.js';
import { GuardConsumedError } from '../core/errors.js';
import { isThenable, noop, raise } from '../core/sequence.js';
import { checkHandlers, checkState, hasState, runHandler, statesOf } from '../guards/states.js';
import { refuseAfterEnd } from './add-after-end.js';
import { type Cleanable, SUCCESS, unwind } from './unwind.js';

/**
 * Everything that a `StatedScope` owns: its state, its resources and its setups in flight. It is a
 * separate object so that `move` can pass all of that to another scope.
 */
export class ScopeContents<S> {
  state: S;
  /**
   * Its keys are the states that every handler map so far has, which are the only ones that may be
   * set. It is `undefined` until a map is added, and then has the shape of one, for `checkState`.
   */
  #allowedStates: Record<PropertyKey, null> | undefined;
  readonly #stack: Cleanable[] = [];
  #setupsInFlight = 0;
  /** The errors that the latest group of overlapping setups has thrown. */
  readonly #setupErrors = new Set<unknown>();
  #ended = false;
  /** Set while `end` is waiting for setups in flight. Calling it lets the unwinding start. */
  #startUnwinding: (() => void) | undefined;

  constructor(state: S) {
    this.state = state;
  }

  get size(): number {
    return this.#stack.length;
  }

  get #endIsWaiting(): boolean {
    return this.#startUnwinding !== undefined;
  }

  setState(next: S): void {
    if (this.#allowedStates !== undefined) checkState(next, this.#allowedStates);
    this.state = next;
  }

  /**
   * Checks a user's callback or handler map, and returns a function that cleans a resource
   * according to the state at the time of the call. A map also narrows the states that may be set.
   */
  readCleanup(cleanup: unknown): (resource: unknown) => unknown {
    if (typeof cleanup === 'function') return (resource) => cleanup(resource, this.state);
    if (typeof cleanup !== 'object') {
      throw wrongType('cleanup', 'a function or a map of state handlers', cleanup);
    }
    checkHandlers(cleanup);
    checkState(this.state, cleanup);
    const allowedSoFar = statesOf(this.#allowedStates ?? cleanup);
    const stillAllowed = allowedSoFar.filter((state) => hasState(cleanup, state));
    this.#allowedStates = Object.fromEntries(stillAllowed.map((state) => [state, null]));
    // From here on the state is always one of this map's keys.
    return (resource) => runHandler(cleanup, resource, this.state as PropertyKey);
  }

  add<T>(resource: T, cleanup: (resource: unknown) => unknown): T {
    const entry = { resource, cleanup };
    if (this.#ended && !this.#endIsWaiting) refuseAfterEnd(entry);
    this.#stack.push(entry);
    if (this.#ended)
      throw new GuardConsumedError('This scope is ending, and will clean the resource');
    return resource;
  }

  /** Calls `setup` and adds what it makes: now, or once the thenable that it returns resolves. */
  acquire(setup: () => unknown, cleanup: (resource: unknown) => unknown): unknown {
    let made: unknown;
    try {
      made = setup();
    } catch (error) {
      // With no setup in flight, this one starts a new group.
      if (this.#setupsInFlight === 0) this.#setupErrors.clear();
      this.#setupErrors.add(error);
      throw error;
    }
    return isThenable(made) ? this.#addWhenMade(made, cleanup) : this.add(made, cleanup);
  }

  #addWhenMade(
    making: PromiseLike<unknown>,
    cleanup: (resource: unknown) => unknown,
  ): Promise<unknown> {
    this.#setupsInFlight++;
    const added: Promise<unknown> = Promise.resolve(making).then(
      (resource) => {
        // `add` is about to throw. The block that called `acquire` has ended and may never await
        // that rejection, so it must not count as unhandled.
        if (this.#endIsWaiting) added.catch(noop);
        try {
          return this.add(resource, cleanup);
        } finally {
          this.#setupSettled();
        }
      },
      (error: unknown) => {
        // If the block ended after another setup failed, nobody will see this error: either nobody
        // awaits this setup any more, or `Promise.all` has already rejected and drops it.
        const isUnseen = this.#endIsWaiting && this.#setupErrors.size > 0;
        if (isUnseen) {
          this.#throwFromEnd(error);
          added.catch(noop);
        }
        this.#setupErrors.add(error);
        this.#setupSettled();
        throw error;
      },
    );
    return added;
  }

  /**
   * Cleans every resource. Setups in flight may be using those, so it first waits for them to end.
   */
  end(): Promise<void> | undefined {
    this.#ended = true;
    if (this.#setupsInFlight === 0) return unwind(this.#stack, SUCCESS);
    const setupsSettled = new Promise<void>((resolve) => {
      this.#startUnwinding = resolve;
    });
    return setupsSettled.then(() => {
      this.#startUnwinding = undefined;
      return unwind(this.#stack, SUCCESS);
    });
  }

  /** Has the unwinding throw a setup's error, unless the error would tell the user nothing new. */
  #throwFromEnd(error: unknown): void {
    // Setups under one signal all reject with the same reason.
    if (this.#setupErrors.has(error)) return;
    // A setup that used the scope after its end was refused. That follows from the first failure.
    if (error instanceof GuardConsumedError) return;
    this.#stack.push({ resource: error, cleanup: raise });
  }

  #setupSettled(): void {
    this.#setupsInFlight--;
    if (this.#setupsInFlight > 0) return;
    this.#setupErrors.clear();
    this.#startUnwinding?.();
  }
}
