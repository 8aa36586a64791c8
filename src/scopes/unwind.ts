import { suppress } from '../core/errors.js';
import { isThenable } from '../core/sequence.js';

/** How a scope has gone so far. */
export type Outcome = { readonly ok: true } | { readonly ok: false; readonly error: unknown };

export const SUCCESS: Outcome = Object.freeze({ ok: true });

export function failure(error: unknown): Outcome {
  return { ok: false, error };
}

/** A resource and how to clean it. */
export interface Cleanable<T = unknown> {
  readonly resource: T;
  /** Whether `cleanup` is an undo, which runs only if something fails. */
  readonly isRollback?: boolean;
  // The compiler checks a method's parameters loosely, which lets one stack hold resources of any
  // type.
  cleanup(this: void, resource: T, outcome: Outcome): unknown;
}

/**
 * Empties `stack` from the top, one cleanup at a time, and then throws if `outcome` is a failure or
 * any cleanup failed. It stays sync until a cleanup returns a thenable, and then returns a promise.
 *
 * Each cleanup is told the outcome so far. While nothing has failed, it is told `toldWhileOk`
 * instead. A failure passed there reaches the cleanups, but is not thrown.
 */
export function unwind(
  stack: Cleanable[],
  outcome: Outcome,
  toldWhileOk: Outcome = SUCCESS,
): Promise<void> | undefined {
  const state: Unwinding = { stack, outcome, toldWhileOk, skippedRollbacks: [] };
  const pending = cleanUntilAsync(state);
  return pending === undefined ? undefined : finishAsync(state, pending);
}

interface Unwinding {
  readonly stack: Cleanable[];
  readonly toldWhileOk: Outcome;
  outcome: Outcome;
  /** The rollbacks that were passed over because nothing had failed, in the order they were met. */
  readonly skippedRollbacks: Cleanable[];
}

/**
 * Runs cleanups until one returns a thenable, and returns that thenable. If it empties the stack
 * instead, it throws the outcome's error, if there is one.
 */
function cleanUntilAsync(state: Unwinding): PromiseLike<unknown> | undefined {
  for (let top = state.stack.pop(); top !== undefined; top = state.stack.pop()) {
    if (top.isRollback && state.outcome.ok) {
      state.skippedRollbacks.push(top);
      continue;
    }
    try {
      const { cleanup, resource } = top;
      const result = cleanup(resource, state.outcome.ok ? state.toldWhileOk : state.outcome);
      if (isThenable(result)) return result;
    } catch (error) {
      recordFailure(state, error);
    }
  }
  if (!state.outcome.ok) throw state.outcome.error;
  return undefined;
}

async function finishAsync(state: Unwinding, first: PromiseLike<unknown>): Promise<void> {
  let pending: PromiseLike<unknown> | undefined = first;
  while (pending !== undefined) {
    try {
      await pending;
    } catch (error) {
      recordFailure(state, error);
    }
    pending = cleanUntilAsync(state);
  }
}

function recordFailure(state: Unwinding, error: unknown): void {
  state.outcome = failure(state.outcome.ok ? error : suppress(error, state.outcome.error));
  // The whole run fails now, so the rollbacks that were passed over are due after all.
  const rollbacks = state.skippedRollbacks.splice(0).reverse();
  for (const rollback of rollbacks) state.stack.push(rollback);
}
