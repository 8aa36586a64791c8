import { suppress } from '../core/errors.js';
import { isThenable } from '../core/sequence.js';
import { dispose } from '../guards/disposables.js';
import type { DisposeMode } from '../guards/run-once.js';
import {
  type Cleanable,
  defuse,
  failure,
  labelOfStep,
  type Outcome,
  SUCCESS,
} from './cleanable.js';
import { awaitCleanup } from './cleanup-timeout.js';

export interface UnwindOptions {
  /** How the resources that have no `cleanup` are disposed. */
  readonly disposeMode: DisposeMode;
  /** How long each async cleanup may take. By default there is no limit. */
  readonly cleanupTimeoutMs?: number;
  /**
   * Whether the success that the unwinding starts with is final. A cleanup's error is then still
   * thrown, but it starts no rollback, and later cleanups are not told of it.
   */
  readonly isSuccessFinal?: boolean;
  /** What cleanups are told while nothing has failed. A failure given here is not thrown. */
  readonly toldWhileOk?: Outcome;
}

/**
 * Empties `stack` from the top, one cleanup at a time, and then throws if `outcome` is a failure or
 * any cleanup failed. Each cleanup is told the outcome so far. It stays sync until a cleanup
 * returns a thenable, and then returns a promise.
 */
export function unwind(
  stack: Cleanable[],
  outcome: Outcome,
  options: UnwindOptions,
): Promise<void> | undefined {
  const { disposeMode } = options;
  const state: Unwinding = { stack, outcome, options, disposeMode, skippedRollbacks: [] };
  const pending = cleanUntilAsync(state);
  return pending === undefined ? undefined : finishAsync(state, pending);
}

interface Unwinding {
  readonly stack: Cleanable[];
  readonly options: UnwindOptions;
  outcome: Outcome;
  disposeMode: DisposeMode;
  /** The rollbacks that were passed over because nothing had failed, in the order they were met. */
  readonly skippedRollbacks: Cleanable[];
}

/** Whether the work's changes are to stay, as things stand. */
function isSucceeding({ outcome, options }: Unwinding): boolean {
  return outcome.ok || options.isSuccessFinal === true;
}

/**
 * Runs cleanups until one returns a thenable, and returns the promise to wait for. If it empties
 * the stack instead, it throws the outcome's error, if there is one.
 */
function cleanUntilAsync(state: Unwinding): Promise<unknown> | undefined {
  for (let top = state.stack.pop(); top !== undefined; top = state.stack.pop()) {
    if (top.isRollback && isSucceeding(state)) {
      state.skippedRollbacks.push(top);
      continue;
    }
    try {
      const pending = clean(state, top);
      if (pending !== undefined) return pending;
    } catch (error) {
      recordFailure(state, error);
    }
  }
  defuseSkippedRollbacks(state);
  // If a guard refused to be defused, that failure has put the rollbacks back on the stack.
  if (state.stack.length > 0) return cleanUntilAsync(state);
  if (!state.outcome.ok) throw state.outcome.error;
  return undefined;
}

/** Starts one cleanup. It returns a promise only if the cleanup is async. */
function clean(state: Unwinding, step: Cleanable): Promise<unknown> | undefined {
  const { cleanup, resource } = step;
  const { toldWhileOk = SUCCESS, cleanupTimeoutMs = Infinity } = state.options;
  // The cast is safe: a step's `cleanup` was given together with its resource.
  const result =
    cleanup === undefined
      ? dispose(resource, state.disposeMode)
      : cleanup(resource as never, isSucceeding(state) ? toldWhileOk : state.outcome);
  if (!isThenable(result)) return undefined;
  const labelOf = (): string => labelOfStep(step);
  return awaitCleanup(Promise.resolve(result), cleanupTimeoutMs, labelOf, state.outcome);
}

async function finishAsync(state: Unwinding, first: Promise<unknown>): Promise<void> {
  // The caller gets a promise now, whatever the remaining cleanups return.
  if (state.disposeMode === 'either') state.disposeMode = 'async';
  let pending: Promise<unknown> | undefined = first;
  while (pending !== undefined) {
    try {
      await pending;
    } catch (error) {
      recordFailure(state, error);
    }
    pending = cleanUntilAsync(state);
  }
}

function defuseSkippedRollbacks(state: Unwinding): void {
  // A failure that starts the rollbacks empties this list, which ends the loop.
  for (const rollback of state.skippedRollbacks) {
    try {
      defuse(rollback);
    } catch (error) {
      recordFailure(state, error);
    }
  }
}

function recordFailure(state: Unwinding, error: unknown): void {
  state.outcome = failure(state.outcome.ok ? error : suppress(error, state.outcome.error));
  if (isSucceeding(state)) return;
  // The whole run fails now, so the rollbacks that were passed over are due after all.
  const rollbacks = state.skippedRollbacks.splice(0).reverse();
  for (const rollback of rollbacks) state.stack.push(rollback);
}
