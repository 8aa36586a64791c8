import { abortReasonOf } from '../core/abort.js';
import { wrongType } from '../core/checks.js';
import { GuardConsumedError } from '../core/errors.js';
import { isThenable, noop, raise } from '../core/sequence.js';
import type { DisposeMode } from '../guards/run-once.js';
import { checkHandlers, checkState, hasState, runHandler, statesOf } from '../guards/states.js';
import { refuseAfterEnd } from './add-after-end.js';
import { type Cleanable, failure, type Outcome, SUCCESS } from './cleanable.js';
import { awaitCleanup } from './cleanup-timeout.js';
import { unwind } from './unwind.js';

/** How to clean a resource. With no `cleanup`, the resource is disposed. */
type Cleaning = Pick<Cleanable, 'cleanup' | 'wrapped'>;

export const BY_DISPOSING: Cleaning = {};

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
  readonly #cleanupTimeoutMs: number;
  #setupsInFlight = 0;
  /** What the latest group of overlapping setups has thrown. An abort is kept as its reason. */
  readonly #setupErrors = new Set<unknown>();
  #ended = false;
  /** Set while `end` is waiting for setups in flight. Calling it lets the unwinding start. */
  #startUnwinding: (() => void) | undefined;

  constructor(state: S, cleanupTimeoutMs: number) {
    this.state = state;
    this.#cleanupTimeoutMs = cleanupTimeoutMs;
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
   * Checks a user's callback or handler map, and returns a way to clean a resource according to
   * the state at the time of the cleanup. A map also narrows the states that may be set.
   */
  readCleanup(cleanup: unknown): Cleaning {
    if (typeof cleanup === 'function') {
      return { cleanup: (resource) => cleanup(resource, this.state), wrapped: cleanup };
    }
    if (typeof cleanup !== 'object') {
      throw wrongType('cleanup', 'a function or a map of state handlers', cleanup);
    }
    checkHandlers(cleanup);
    checkState(this.state, cleanup);
    const allowedSoFar = statesOf(this.#allowedStates ?? cleanup);
    const stillAllowed = allowedSoFar.filter((state) => hasState(cleanup, state));
    this.#allowedStates = Object.fromEntries(stillAllowed.map((state) => [state, null]));
    // From here on the state is always one of this map's keys.
    return {
      cleanup: (resource) => runHandler(cleanup, resource, this.state as PropertyKey),
      wrapped: cleanup,
    };
  }

  defer(cleanup: (state: S) => unknown): void {
    this.add(undefined, { cleanup: () => cleanup(this.state), wrapped: cleanup });
  }

  add<T>(resource: T, { cleanup, wrapped }: Cleaning): T {
    const entry = { resource, cleanup, wrapped, position: this.#stack.length + 1 };
    if (this.#ended && !this.#endIsWaiting) refuseAfterEnd(entry);
    this.#stack.push(entry);
    if (this.#ended) {
      throw new GuardConsumedError('This scope is ending, and will clean the resource');
    }
    return resource;
  }

  /** Calls `setup` and adds what it makes: now, or once the thenable that it returns resolves. */
  acquire(setup: () => unknown, cleaning: Cleaning): unknown {
    let made: unknown;
    try {
      made = setup();
    } catch (error) {
      // With no setup in flight, this one starts a new group.
      if (this.#setupsInFlight === 0) this.#setupErrors.clear();
      this.#setupErrors.add(abortReasonOf(error));
      throw error;
    }
    return isThenable(made) ? this.#addWhenMade(made, cleaning) : this.add(made, cleaning);
  }

  #addWhenMade(making: PromiseLike<unknown>, cleaning: Cleaning): Promise<unknown> {
    this.#setupsInFlight++;
    const added: Promise<unknown> = Promise.resolve(making).then(
      (resource) => {
        // `add` is about to throw. The block that called `acquire` has ended and may never await
        // that rejection, so it must not count as unhandled.
        if (this.#ended) added.catch(noop);
        try {
          return this.add(resource, cleaning);
        } finally {
          this.#setupSettled();
        }
      },
      (error: unknown) => {
        // If the block ended after another setup failed, nobody will see this error: either nobody
        // awaits this setup any more, or `Promise.all` has already rejected and drops it.
        const isUnseen = this.#endIsWaiting && this.#setupErrors.size > 0;
        if (isUnseen) this.#throwFromEnd(error);
        // A setup that the end has stopped waiting for has been reported, as a timeout.
        const isGivenUp = this.#ended && !this.#endIsWaiting;
        if (isUnseen || isGivenUp) added.catch(noop);
        this.#setupErrors.add(abortReasonOf(error));
        this.#setupSettled();
        throw error;
      },
    );
    return added;
  }

  /**
   * Cleans every resource. Setups in flight may be using those, so it first waits for them to end.
   */
  end(disposeMode: DisposeMode): Promise<void> | undefined {
    this.#ended = true;
    const cleanupTimeoutMs = this.#cleanupTimeoutMs;
    const cleanAll = (outcome: Outcome): Promise<void> | undefined => {
      this.#startUnwinding = undefined;
      return unwind(this.#stack, outcome, { disposeMode, cleanupTimeoutMs });
    };
    if (this.#setupsInFlight === 0) return cleanAll(SUCCESS);
    const setupsSettled = new Promise<void>((resolve) => {
      this.#startUnwinding = resolve;
    });
    const labelOf = (): string => 'a setup that is still in flight';
    return awaitCleanup(setupsSettled, cleanupTimeoutMs, labelOf, SUCCESS).then(
      () => cleanAll(SUCCESS),
      (timeout: unknown) => cleanAll(failure(timeout)),
    );
  }

  /** Has the unwinding throw a setup's error, unless the error would tell the user nothing new. */
  #throwFromEnd(error: unknown): void {
    // Setups under one signal all reject with the same reason.
    if (this.#setupErrors.has(abortReasonOf(error))) return;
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
