import { checkFunction, wrongType } from '../core/checks.js';
import { after, type Either, type IsAsync, isDeclaredAsync, promisedIf } from '../core/sequence.js';
import type { Sequenced } from '../core/sequence.js';
import { dispose, type DisposesAsync, isDisposable } from '../guards/disposables.js';
import { RunOnce, SHOWN } from '../guards/run-once.js';
import { refuseAfterEnd } from './add-after-end.js';
import { type ExecuteOptions, existing, runSteps, type Step } from './run-steps.js';
import { failure, type Outcome, SUCCESS, unwind } from './unwind.js';

/** Whether a builder is async once it has a step whose callbacks return `Made` and `C`. */
type AsyncWith<Async extends boolean, Made, C> = Either<Async, Either<IsAsync<Made>, IsAsync<C>>>;

type Guardable = Disposable | AsyncDisposable | null | undefined;

/**
 * Sets up several resources in turn, runs some work with them, and cleans them last in, first out.
 * Each `with…` method adds a step and returns this same builder with a longer type. It executes
 * once; one that is disposed instead cleans its `withResource` values as after a failure.
 */
export class ScopedBuilder<
  Resources extends unknown[] = [],
  Async extends boolean = false,
> extends RunOnce<Async> {
  static override readonly name: string = 'ScopedBuilder';
  readonly #steps: Step[] = [];
  /** Set by `execute`, which runs as this builder's cleanup so that a dispose waits for it. */
  #execution: (() => unknown) | undefined;
  #declaredAsync = false;

  /** Adds a resource that exists already. It is cleaned even if an earlier step fails. */
  withResource<T, C>(
    resource: T,
    cleanup: (resource: T, outcome: Outcome) => C,
  ): ScopedBuilder<[...Resources, T], Either<Async, IsAsync<C>>> {
    checkFunction('cleanup', cleanup);
    if (this.disposed) refuseAfterEnd({ resource, cleanup });
    return this.#add({ resource, cleanup, setup: undefined }, isDeclaredAsync(cleanup));
  }

  /** Adds a resource that `setup` makes in its turn, from the earlier ones. */
  withSetup<Made, C>(
    setup: (earlier: Readonly<Resources>) => Made,
    cleanup: (resource: Awaited<Made>, outcome: Outcome) => C,
  ): ScopedBuilder<[...Resources, Awaited<Made>], AsyncWith<Async, Made, C>> {
    checkFunction('setup', setup);
    checkFunction('cleanup', cleanup);
    const isAsync = isDeclaredAsync(setup) || isDeclaredAsync(cleanup);
    return this.#add({ resource: undefined, cleanup, setup }, isAsync);
  }

  /** Adds whatever `using` or `await using` accepts. It is passed on as it is, and disposed. */
  withGuard<Made extends Guardable | PromiseLike<Guardable>>(
    setup: (earlier: Readonly<Resources>) => Made,
  ): ScopedBuilder<
    [...Resources, Awaited<Made>],
    Either<Async, Either<IsAsync<Made>, DisposesAsync<Awaited<Made>>>>
  > {
    checkFunction('setup', setup);
    const checked = (earlier: Resources): unknown => after(setup(earlier), checkGuardable);
    return this.#add(
      { resource: undefined, cleanup: dispose, setup: checked },
      isDeclaredAsync(setup),
    );
  }

  /** Adds a change that stays if all goes well: `undo` runs only on failure. */
  withRollback<Made, C>(
    setup: (earlier: Readonly<Resources>) => Made,
    undo: (resource: Awaited<Made>) => C,
  ): ScopedBuilder<[...Resources, Awaited<Made>], AsyncWith<Async, Made, C>> {
    checkFunction('setup', setup);
    checkFunction('undo', undo);
    const cleanup = (resource: Awaited<Made>, outcome: Outcome): unknown =>
      outcome.ok ? undefined : undo(resource);
    const isAsync = isDeclaredAsync(setup) || isDeclaredAsync(undo);
    return this.#add({ resource: undefined, cleanup, setup }, isAsync);
  }

  /**
   * Runs the steps, then `work` with their resources, then every cleanup that is due. It gives
   * the work's result: a promise of it if any callback is async.
   * @throws GuardConsumedError if the builder has been executed or disposed.
   */
  execute<R>(work: (resources: Resources) => R, options?: ExecuteOptions): Sequenced<Async, R> {
    let value: unknown;
    const run = (): unknown => {
      this.checkOpen();
      this.#execution = () =>
        after(runSteps(this.#steps, work, options), (result) => void (value = result));
      return after(this.cleanupNow(), () => value);
    };
    // The callbacks decide sync or async, at run time as in the type.
    return promisedIf(this.#declaredAsync || isDeclaredAsync(work), run) as Sequenced<Async, R>;
  }

  protected override [SHOWN](): object {
    return { steps: this.#steps.length };
  }

  protected override onEnd(): unknown {
    if (this.#execution !== undefined) return this.#execution();
    const abandoned = failure(new Error('The builder was disposed without being executed'));
    return unwind(existing(this.#steps), SUCCESS, abandoned);
  }

  /** Returns `never` so that each caller can give this same builder its new type. */
  #add(step: Step, declaredAsync: boolean): never {
    this.checkOpen();
    this.#steps.push(step);
    this.#declaredAsync ||= declaredAsync;
    return this as never;
  }
}

function checkGuardable(value: unknown): unknown {
  if (value === null || value === undefined || isDisposable(value)) return value;
  throw wrongType('what a withGuard step returns', 'a Disposable or AsyncDisposable', value);
}
