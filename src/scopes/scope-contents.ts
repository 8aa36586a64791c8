import { wrongType } from '../core/checks.js';
import { GuardConsumedError } from '../core/errors.js';
import { isThenable, noop, raise } from '../core/sequence.js';
import { checkHandlers, checkState, hasState, runHandler, statesOf } from '../guards/states.js';
import { refuseAfterEnd } from './add-after-end.js';
import { type Cleanable, SUCCESS, unwind } from './unwind.js';

/** All that a stated scope owns. It is apart from the scope so that `move` can pass it on whole. */
export class ScopeContents<S> {
  state: S;
  /** The states that every handler map so far has, as keys; unset until there is a map. */
  #states: Record<PropertyKey, null> | undefined;
  readonly #stack: Cleanable[] = [];
  #setupsInFlight = 0;
  /** What the latest group of overlapping setups has thrown. */
  #setupErrors: Set<unknown> | undefined;
  #ended = false;
  /** Set while the end waits for setups in flight. */
  #startUnwinding: (() => void) | undefined;

  constructor(state: S) {
    this.state = state;
  }

  get size(): number {
    return this.#stack.length;
  }

  setState(next: S): void {
    if (this.#states !== undefined) checkState(next, this.#states);
    this.state = next;
  }

  /** Checks a callback or a handler map, and gives the cleanup for the state at the end. */
  readCleanup(cleanup: unknown): (resource: unknown) => unknown {
    if (typeof cleanup === 'function') return (resource) => cleanup(resource, this.state);
    if (typeof cleanup !== 'object') {
      throw wrongType('cleanup', 'a function or a map of state handlers', cleanup);
    }
    checkHandlers(cleanup);
    checkState(this.state, cleanup);
    const shared = statesOf(this.#states ?? cleanup).filter((state) => hasState(cleanup, state));
    this.#states = Object.fromEntries(shared.map((state) => [state, null]));
    // From here on the state is always one of this map's keys.
    return (resource) => runHandler(cleanup, resource, this.state as PropertyKey);
  }

  add<T>(resource: T, cleanup: (resource: unknown) => unknown): T {
    const entry = { resource, cleanup };
    if (this.#ended && this.#startUnwinding === undefined) refuseAfterEnd(entry);
    this.#stack.push(entry);
    if (!this.#ended) return resource;
    throw new GuardConsumedError('This scope is ending, and will clean the resource');
  }

  /** Calls `setup` and adds what it makes: now, or once the thenable that it returns resolves. */
  acquire(setup: () => unknown, cleanup: (resource: unknown) => unknown): unknown {
    let made: unknown;
    try {
      made = setup();
    } catch (error) {
      if (this.#setupsInFlight === 0) this.#setupErrors?.clear();
      (this.#setupErrors ??= new Set()).add(error);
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
        // The block that asked has ended, so it may never await the refusal.
        if (this.#startUnwinding !== undefined) added.catch(noop);
        try {
          return this.add(resource, cleanup);
        } finally {
          this.#setupSettled();
        }
      },
      (error: unknown) => {
        if (this.#takeOver(error)) added.catch(noop);
        this.#setupSettled();
        throw error;
      },
    );
    return added;
  }

  /** Setups in flight may be using the earlier resources, so nothing is cleaned before they end. */
  end(): Promise<void> | undefined {
    this.#ended = true;
    if (this.#setupsInFlight === 0) return unwind(this.#stack, SUCCESS);
    return new Promise<void>((resolve) => (this.#startUnwinding = resolve)).then(() => {
      this.#startUnwinding = undefined;
      return unwind(this.#stack, SUCCESS);
    });
  }

  /**
   * Whether the end answers for a setup's error. It does if the block ended after another setup
   * failed: nobody awaits this one any more, or `Promise.all` drops what it throws.
   */
  #takeOver(error: unknown): boolean {
    const errors = (this.#setupErrors ??= new Set());
    const isOrphan = this.#startUnwinding !== undefined && errors.size > 0;
    // Setups under one signal share its reason, and a refusal is only the echo of the end.
    if (isOrphan && !errors.has(error) && !(error instanceof GuardConsumedError)) {
      this.#stack.push({ resource: error, cleanup: raise });
    }
    errors.add(error);
    return isOrphan;
  }

  #setupSettled(): void {
    if (--this.#setupsInFlight > 0) return;
    this.#setupErrors = undefined;
    this.#startUnwinding?.();
  }
}
