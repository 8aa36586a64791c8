import { suppress } from '../core/errors.js';
import { isThenable } from '../core/sequence.js';

/** How a scope has gone so far. */
export type Outcome = { readonly ok: true } | { readonly ok: false; readonly error: unknown };

export const SUCCESS: Outcome = Object.freeze({ ok: true });

export function failure(error: unknown): Outcome {
  return { ok: false, error };
}

/** A resource and how to clean it. Written as a method so that one stack can hold any resources. */
export interface Cleanable<T = unknown> {
  readonly resource: T;
  /** Whether `cleanup` is an undo, which runs only if something fails. */
  readonly isRollback?: boolean;
  cleanup(this: void, resource: T, outcome: Outcome): unknown;
}

/**
 * Empties `stack` from the top, one cleanup at a time, then throws if `outcome` or any cleanup
 * failed. It turns async at the first thenable. Until there is a real failure, cleanups are told
 * `meanwhile`.
 */
export function unwind(
  stack: Cleanable[],
  outcome: Outcome,
  meanwhile: Outcome = SUCCESS,
): Promise<void> | undefined {
  const state: Unwinding = { stack, outcome, meanwhile, skipped: undefined };
  const pending = advance(state);
  return pending === undefined ? undefined : finishAsync(state, pending);
}

interface Unwinding {
  readonly stack: Cleanable[];
  readonly meanwhile: Outcome;
  outcome: Outcome;
  /** The rollbacks passed over while all was well, newest first. */
  skipped: Cleanable[] | undefined;
}

/** Runs cleanups until one returns a thenable, which it returns, or until none is left. */
function advance(state: Unwinding): PromiseLike<unknown> | undefined {
  for (let top = state.stack.pop(); top !== undefined; top = state.stack.pop()) {
    if (top.isRollback && state.outcome.ok) {
      (state.skipped ??= []).push(top);
      continue;
    }
    try {
      const { cleanup, resource } = top;
      const result = cleanup(resource, state.outcome.ok ? state.meanwhile : state.outcome);
      if (isThenable(result)) return result;
    } catch (error) {
      fail(state, error);
    }
  }
  if (!state.outcome.ok) throw state.outcome.error;
  return undefined;
}

async function finishAsync(state: Unwinding, first: PromiseLike<unknown>): Promise<void> {
  for (let pending: typeof first | undefined = first; pending; pending = advance(state)) {
    try {
      await pending;
    } catch (error) {
      fail(state, error);
    }
  }
}

function fail(state: Unwinding, error: unknown): void {
  state.outcome = failure(state.outcome.ok ? error : suppress(error, state.outcome.error));
  // The whole run fails now, so the rollbacks that were passed over are due after all.
  for (const rollback of state.skipped?.reverse() ?? []) state.stack.push(rollback);
  state.skipped = undefined;
}
