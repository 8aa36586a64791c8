import { checkFunction, checkString, propertyOf, wrongType } from '../core/checks.js';
import { after, isDeclaredAsync, promisedIf, raise, thenAlways } from '../core/sequence.js';
import type { Either, IsAsync, Refuse, Sequenced } from '../core/type-tricks.js';
import {
  checkGuardable,
  dispose,
  type DisposesAsync,
  type Guardable,
  isGuardable,
} from '../guards/disposables.js';
import type { AnyGuard, Guard } from '../guards/guard.js';
import { CLEANUP_LABEL, cleaningUp, PRINTED_FIELDS, RunOnce } from '../guards/run-once.js';
import { stackIfTracked } from '../guards/tracking.js';
import { refuseAfterEnd } from './add-after-end.js';
import { failure, type Outcome, SUCCESS } from './cleanable.js';
import { type BuildOptions, type ExecuteOptions, Run } from './run.js';
import { type Step, stepsWithResource, type TupleCallback } from './set-up.js';
import { unwind } from './unwind.js';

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
 *
 * @example
 * ```ts
 * import { open } from 'node:fs/promises';
 * import { ScopedBuilder } from 'foundation-utils';
 * declare function addUser(): Promise<number>;
 * declare function dropUser(id: number): Promise<void>;
 *
 * await new ScopedBuilder()
 *   .withGuard(() => open('users.log', 'a'))
 *   .withRollback(addUser, dropUser)
 *   .execute(([log, user]) => log.write(`added ${user}`), { cleanupTimeoutMs: 5000 });
 * ```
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
  #task: (() => unknown) | undefined;
  #run: Run | undefined;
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
    return this.#add({ resource: undefined, setup: checked }, isDeclaredAsync(setup));
  }

  /**
   * Adds a change that stays if all goes well, with a guard as its undo. The guard is ended if the
   * run fails, and is otherwise defused with `intoInner`. Use this form when the undo needs the
   * resource of an earlier step.
   */
  // The empty rest parameter lets a subclass override this method with only the other signature.
  withRollback<Made extends AnyGuard<unknown> | PromiseLike<AnyGuard<unknown>>>(
    setup: (earlier: Readonly<Resources> & Named) => Made,
    ...none: never[]
  ): ScopedBuilder<
    [...Resources, Awaited<Made>],
    Either<Async, Either<IsAsync<Made>, DisposesAsync<Awaited<Made>>>>,
    Named
  >;
  /** Adds a change that stays if all goes well, with an `undo` that runs only if the run fails. */
  withRollback<Made, C>(
    setup: (earlier: Readonly<Resources> & Named) => Made,
    undo: (resource: Awaited<Made>) => C,
  ): ScopedBuilder<[...Resources, Awaited<Made>], AsyncWith<Async, Made, C>, Named>;
  withRollback(setup: TupleCallback, ...rest: ((resource: unknown) => unknown)[]): unknown {
    checkFunction('setup', setup);
    // An undo that is given as `undefined` is a mistake, so the two forms are told apart by length.
    if (rest.length === 0) {
      const checked = (earlier: never): unknown => after(setup(earlier), checkUndoGuard);
      const step = { resource: undefined, setup: checked, isRollback: true };
      return this.#add(step, isDeclaredAsync(setup));
    }
    const [undo] = rest;
    if (typeof undo !== 'function') throw wrongType('undo', 'a function', undo);
    const cleanup = (resource: unknown): unknown => undo(resource);
    const step = { resource: undefined, setup, cleanup, wrapped: undo, isRollback: true };
    return this.#add(step, isDeclaredAsync(setup) || isDeclaredAsync(undo));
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
   * result: a promise of it if any callback is async. If it fails, every rollback has run, unless
   * only a cleanup failed and `rollbackOnCleanupError` is `false`.
   * @throws GuardConsumedError if the builder has been run or disposed.
   */
  execute<R>(
    work: (resources: Resources & Named) => R,
    options?: ExecuteOptions,
  ): Sequenced<Async, R> {
    return this.#start((run) => run.execute(work, options), isDeclaredAsync(work));
  }

  /**
   * Runs the steps, and gives a guard that owns their resources: a promise of one if any step is
   * async. If a step fails, all is unwound. Once it is built, no rollback runs.
   * @throws GuardConsumedError if the builder has been run or disposed.
   */
  build(
    options?: BuildOptions,
  ): Async extends true
    ? Promise<Guard<Resources & Named, Promise<void>>>
    : Guard<Resources & Named> {
    // oxlint-disable-next-line typescript/unbound-method
    const stack = stackIfTracked(ScopedBuilder.prototype.build);
    return this.#start((run) => run.build(options, stack), false);
  }

  protected override [PRINTED_FIELDS](): object {
    const steps = this.#steps.length;
    // The whole run counts as this builder's cleanup, but to a user only its last part is one.
    const isRunning = cleaningUp.has(this) && this.#run?.isUnwinding === false;
    return isRunning ? { status: 'running', steps } : { steps };
  }

  /**
   * The whole run counts as this builder's cleanup, so `runMain` must not list the builder. Each of
   * its steps names itself.
   */
  protected override [CLEANUP_LABEL](): undefined {}

  protected override onEnd(): unknown {
    if (this.#task !== undefined) return this.#task();
    const abandoned = failure(new Error('The builder was disposed without being executed'));
    // The cleanups are told of a failure, but disposing an unused builder does not throw.
    const options = { disposeMode: 'either', toldWhileOk: abandoned } as const;
    return unwind(stepsWithResource(this.#steps), SUCCESS, options);
  }

  /**
   * Ends the builder with `task` as its cleanup, and gives the task's result. `Result` is the
   * caller's return type, which says from the callbacks' types whether that result is a promise.
   */
  #start<Result>(task: (run: Run) => unknown, declaredAsync: boolean): Result {
    // `cleanupNow` drops what a cleanup returns, so the result is passed through this variable.
    let result: unknown;
    const keepResult = (value: unknown): void => {
      result = value;
    };
    const isAsync = this.#declaredAsync || declaredAsync;
    return promisedIf(isAsync, () => {
      this.checkOpen();
      const run = new Run(this.#steps, isAsync);
      this.#run = run;
      this.#task = () => after(task(run), keepResult);
      return after(this.cleanupNow(), () => result);
    }) as Result;
  }

  #add<Next>(step: Step, declaredAsync: boolean): Next {
    this.checkOpen();
    this.#steps.push(step);
    step.position = this.#steps.length;
    this.#declaredAsync ||= declaredAsync;
    return this.#retyped();
  }

  /** This same builder as the caller's return type, which records the step or name just added. */
  #retyped<Next>(): Next {
    return this as unknown as Next;
  }
}

/** Returns `made` if it is a guard that can be defused. Anything else is disposed, and refused. */
function checkUndoGuard(made: unknown): unknown {
  if (typeof propertyOf(made, 'intoInner') === 'function' && isGuardable(made)) return made;
  const name = 'what a withRollback step with no undo returns';
  const error = wrongType(name, 'a guard that has intoInner(), such as one from defer()', made);
  return thenAlways(
    () => raise(error),
    () => dispose(made, 'either'),
  );
}
