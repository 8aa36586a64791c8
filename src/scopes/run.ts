import { checkBoolean, checkFunction, checkKeys, checkSignal } from '../core/checks.js';
import { after, attempt, isThenable } from '../core/sequence.js';
import { setTrackedStack } from '../guards/tracking.js';
import { BuiltGuard } from './built-guard.js';
import { defuse, failure, SUCCESS } from './cleanable.js';
import { type CleanupOptions, readCleanupTimeout } from './cleanup-timeout.js';
import {
  callWithTuple,
  setUp,
  type Step,
  stepsWithResource,
  type TupleCallback,
} from './set-up.js';
import { unwind, type UnwindOptions } from './unwind.js';

/** Options for a builder's `build`. */
export interface BuildOptions extends CleanupOptions {
  /** It is checked before each step and after the last. An abort unwinds, and throws its reason. */
  signal?: AbortSignal | undefined;
}

/** Options for a builder's `execute`. */
export interface ExecuteOptions extends BuildOptions {
  /**
   * Whether a cleanup that fails after the work has succeeded makes the rollbacks run. The default
   * is `true`. With `false` the success is final: the cleanup's error is thrown, but no rollback
   * runs, and the other cleanups are still told `{ ok: true }`.
   */
  rollbackOnCleanupError?: boolean | undefined;
}

const BUILD_OPTIONS = ['signal', 'cleanupTimeoutMs'];
const EXECUTE_OPTIONS = [...BUILD_OPTIONS, 'rollbackOnCleanupError'];

/** One run of a list of steps: their setups, perhaps some work, and their unwinding. */
export class Run {
  readonly #steps: Step[];
  /** Whether the caller is known to get a promise. */
  #isAsync: boolean;
  #isUnwinding = false;
  #signal: AbortSignal | undefined;
  #cleanupTimeoutMs = Infinity;
  #rollbackOnCleanupError = true;

  /** `declaredAsync` is whether any of the user's callbacks is an `async` function. */
  constructor(steps: Step[], declaredAsync: boolean) {
    this.#steps = steps;
    this.#isAsync = declaredAsync;
  }

  get isUnwinding(): boolean {
    return this.#isUnwinding;
  }

  /** Sets up each step in turn, runs `work`, and unwinds whatever exists however that went. */
  execute(work: TupleCallback, options?: ExecuteOptions): unknown {
    return this.#attempt(
      () => {
        this.#readOptions(options, EXECUTE_OPTIONS);
        checkFunction('work', work);
        const resources = setUp(this.#steps, this.#signal);
        return after(resources, (made) => callWithTuple(work, made));
      },
      (result) => after(this.#unwindAfterSuccess(), () => result),
    );
  }

  /**
   * Sets up each step in turn, and gives a guard that owns the resources. `trackedStack` is where
   * `trackGuards` should say that the guard was taken.
   */
  build(options: BuildOptions | undefined, trackedStack: string | undefined): unknown {
    const keepChanges = (resources: unknown[]): unknown[] => {
      for (const step of this.#steps) defuse(step);
      return resources;
    };
    return this.#attempt(
      () => {
        this.#readOptions(options, BUILD_OPTIONS);
        return after(setUp(this.#steps, this.#signal), keepChanges);
      },
      (resources) => {
        const steps = this.#steps.splice(0).filter((step) => !step.isRollback);
        const built = new BuiltGuard(resources, steps, this.#cleanupTimeoutMs);
        return setTrackedStack(built, trackedStack);
      },
    );
  }

  /**
   * A bad option fails the run like a step that throws, because the values given to `withResource`
   * exist already and must be cleaned.
   */
  #readOptions(options: ExecuteOptions | undefined, known: string[]): void {
    if (options === undefined) return;
    checkKeys('options', options, known);
    this.#cleanupTimeoutMs = readCleanupTimeout(options);
    checkSignal(options.signal);
    checkBoolean('rollbackOnCleanupError', options.rollbackOnCleanupError);
    this.#signal = options.signal;
    this.#rollbackOnCleanupError = options.rollbackOnCleanupError ?? true;
  }

  /** Runs `task` and then `onSuccess`. If the task fails, it cleans what exists and throws. */
  #attempt(task: () => unknown, onSuccess: (result: unknown) => unknown): unknown {
    const start = (): unknown => {
      const result = task();
      this.#isAsync ||= isThenable(result);
      return result;
    };
    return attempt(start, onSuccess, (error) => this.#unwindAfterFailure(error));
  }

  #unwindAfterSuccess(): unknown {
    this.#isUnwinding = true;
    return unwind(this.#steps, SUCCESS, this.#unwindOptions(!this.#rollbackOnCleanupError));
  }

  #unwindAfterFailure(error: unknown): unknown {
    this.#isUnwinding = true;
    return unwind(stepsWithResource(this.#steps), failure(error), this.#unwindOptions(false));
  }

  #unwindOptions(isSuccessFinal: boolean): UnwindOptions {
    const disposeMode = this.#isAsync ? 'async' : 'either';
    return { disposeMode, cleanupTimeoutMs: this.#cleanupTimeoutMs, isSuccessFinal };
  }
}
