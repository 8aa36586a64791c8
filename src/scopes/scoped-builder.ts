import { checkFunction, checkString } from '../core/checks.js';
import { after, attempt, isDeclaredAsync, promisedIf } from '../core/sequence.js';
import type { Either, IsAsync, Refuse, Sequenced } from '../core/type-tricks.js';
import {
  checkGuardable,
  dispose,
  type DisposesAsync,
  type Guardable,
} from '../guards/disposables.js';
import { Guard } from '../guards/guard.js';
import { RunOnce, PRINTED_FIELDS } from '../guards/run-once.js';
import { setTrackedStack, stackIfTracked } from '../guards/tracking.js';
import { refuseAfterEnd } from './add-after-end.js';
import {
  type ExecuteOptions,
  runSteps,
  setUp,
  type Step,
  stepsWithResource,
  unwindFailed,
} from './run-steps.js';
import { failure, type Outcome, SUCCESS, unwind } from './unwind.js';

/** Whether a builder is async once it has a step whose callbacks return `Made` and `C`. */
export type AsyncWith<Async extends boolean, Made, C> = Either<
  Async,
  Either<IsAsync<Made>, IsAsync<C>>
>;

/**
 * Sets up several resources in turn, runs some work with them, and cleans them last in, first out.
 * Each `with…` method adds a step and returns this same builder with a longer type; `Named` holds
 * the names given with `as`. It runs once, through `execute` or `build`. One that is disposed
 * instead cleans its `withResource` values as after a failure.
 */
export class ScopedBuilder<
  Resources extends unknown[] = [],
  Async extends boolean = false,
  Named = unknown,
> extends RunOnce<Async> {
  static override readonly name: string = 'ScopedBuilder';
  readonly #steps: Step[] = [];
  /** It is made by the first `as`. Making it for every builder slows one of five steps by 18%. */
  #names: Set<string> | undefined;
  /**
   * What `execute` or `build` has asked for. It runs as this builder's cleanup, so it runs at most
   * once, and disposing the builder waits for it.
   */
  #run: (() => unknown) | undefined;
  /**
   * Whether any step has an `async` callback. If so, even an early failure is a rejected promise.
   */
  #declaredAsync = false;

  /** Adds a resource that exists already. It is cleaned even if an earlier step fails. */
  withResource<T, C>(
    resource: T,
    cleanup: (resource: T, outcome: Outcome) => C,
  ): ScopedBuilder<[...Resources, T], Either<Async, IsAsync<C>>, Named> {
    checkFunction('cleanup', cleanup);
    if (this.disposed) refuseAfterEnd({ resource, cleanup });
    return this.#add({ resource, cleanup, setup: undefined }, isDeclaredAsync(cleanup));
  }

  /** Adds a resource that `setup` makes in its turn, from the earlier ones. */
  withSetup<Made, C>(
    setup: (earlier: Readonly<Resources> & Named) => Made,
    cleanup: (resource: Awaited<Made>, outcome: Outcome) => C,
  ): ScopedBuilder<[...Resources, Awaited<Made>], AsyncWith<Async, Made, C>, Named> {
    checkFunction('setup', setup);
    checkFunction('cleanup', cleanup);
    const isAsync = isDeclaredAsync(setup) || isDeclaredAsync(cleanup);
    return this.#add({ resource: undefined, cleanup, setup }, isAsync);
  }

  /** Adds whatever `using` or `await using` accepts. It is passed on as it is, and disposed. */
  withGuard<Made extends Guardable | PromiseLike<Guardable>>(
    setup: (earlier: Readonly<Resources> & Named) => Made,
  ): ScopedBuilder<
    [...Resources, Awaited<Made>],
    Either<Async, Either<IsAsync<Made>, DisposesAsync<Awaited<Made>>>>,
    Named
  > {
    checkFunction('setup', setup);
    const checked = (earlier: never): unknown =>
      after(setup(earlier), (made) => checkGuardable('what a withGuard step returns', made));
    return this.#add(
      { resource: undefined, cleanup: dispose, setup: checked },
      isDeclaredAsync(setup),
    );
  }

  /** Adds a change that stays if all goes well: `undo` runs only if the run fails. */
  withRollback<Made, C>(
    setup: (earlier: Readonly<Resources> & Named) => Made,
    undo: (resource: Awaited<Made>) => C,
  ): ScopedBuilder<[...Resources, Awaited<Made>], AsyncWith<Async, Made, C>, Named> {
    checkFunction('setup', setup);
    checkFunction('undo', undo);
    const cleanup = (resource: Awaited<Made>): unknown => undo(resource);
    const isAsync = isDeclaredAsync(setup) || isDeclaredAsync(undo);
    return this.#add({ resource: undefined, cleanup, setup, isRollback: true }, isAsync);
  }

  /**
   * Names the last step: from here on the tuple also has its resource as that property.
   * @throws TypeError if there is no step yet, or if the name is taken, is `then`, or is an index
   * or a member of an array.
   */
  as<Name extends string>(
    name: Name &
      Refuse<Extract<Name, keyof Named>, 'This name is taken'> &
      Refuse<
        Extract<Name, keyof unknown[] | keyof typeof Object.prototype | 'then' | `${bigint}`>,
        'This name is reserved: the resources are an array'
      >,
  ): ScopedBuilder<
    Resources,
    Async,
    Named & {
      readonly [_ in Name]: Resources extends [...unknown[], infer Last] ? Last : Resources[number];
    }
  > {
    checkString('name', name);
    this.checkOpen();
    const step = this.#steps.at(-1);
    if (step === undefined) throw new TypeError(`There is no step yet to name "${name}"`);
    const isArrayKey = name in Array.prototype || /^-?\d+$/.test(name);
    // With a `then` property, the tuple would be taken for a promise.
    if (isArrayKey || name === 'then') {
      throw new TypeError(`The name "${name}" is reserved: the resources are an array`);
    }
    this.#names ??= new Set();
    if (this.#names.has(name)) throw new TypeError(`The name "${name}" is taken`);
    this.#names.add(name);
    step.names ??= [];
    step.names.push(name);
    return this.#retyped();
  }

  /**
   * Runs the steps, then `work` with their resources, then every cleanup. It gives the work's
   * result: a promise of it if any callback is async. If it fails, every rollback has run.
   * @throws GuardConsumedError if the builder has been run or disposed.
   */
  execute<R>(
    work: (resources: Resources & Named) => R,
    options?: ExecuteOptions,
  ): Sequenced<Async, R> {
    return this.#start(() => runSteps(this.#steps, work, options), isDeclaredAsync(work));
  }

  /**
   * Runs the steps, and gives a guard that owns their resources: a promise of one if any step is
   * async. If a step fails, all is unwound. Once it is built, no rollback runs.
   * @throws GuardConsumedError if the builder has been run or disposed.
   */
  build(
    options?: ExecuteOptions,
  ): Async extends true
    ? Promise<Guard<Resources & Named, Promise<void>>>
    : Guard<Resources & Named> {
    // oxlint-disable-next-line typescript/unbound-method
    const stack = stackIfTracked(ScopedBuilder.prototype.build);
    const guardResources = (resources: unknown): unknown => {
      // The steps move to the guard. The build has succeeded, so their rollbacks are dropped.
      const cleanups = this.#steps.splice(0).filter((step) => !step.isRollback);
      return setTrackedStack(new Guard(resources, () => unwind(cleanups, SUCCESS)), stack);
    };
    const undo = (error: unknown): unknown => unwindFailed(this.#steps, error);
    const run = (): unknown => attempt(() => setUp(this.#steps, options), guardResources, undo);
    return this.#start(run, false);
  }

  protected override [PRINTED_FIELDS](): object {
    return { steps: this.#steps.length };
  }

  protected override onEnd(): unknown {
    if (this.#run !== undefined) return this.#run();
    const abandoned = failure(new Error('The builder was disposed without being executed'));
    // The cleanups are told of a failure, but disposing an unused builder does not throw.
    return unwind(stepsWithResource(this.#steps), SUCCESS, abandoned);
  }

  /**
   * Ends the builder with `run` as its cleanup, and gives the result of `run`. `Result` is the
   * caller's return type, which says from the callbacks' types whether that result is a promise.
   */
  #start<Result>(run: () => unknown, declaredAsync: boolean): Result {
    // `cleanupNow` drops what a cleanup returns, so the result is passed through this variable.
    let result: unknown;
    const keepResult = (value: unknown): void => {
      result = value;
    };
    return promisedIf(this.#declaredAsync || declaredAsync, () => {
      this.checkOpen();
      this.#run = () => after(run(), keepResult);
      return after(this.cleanupNow(), () => result);
    }) as Result;
  }

  #add<Next>(step: Step, declaredAsync: boolean): Next {
    this.checkOpen();
    this.#steps.push(step);
    this.#declaredAsync ||= declaredAsync;
    return this.#retyped();
  }

  /** This same builder as the caller's return type, which records the step or name just added. */
  #retyped<Next>(): Next {
    return this as unknown as Next;
  }
}
