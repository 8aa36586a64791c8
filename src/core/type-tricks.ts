// The types that steer the compiler. Each one either turns a user's mistake into a compile error or
// lets correct code compile, and its comment shows which. Their tests are in `test-d/` and in
// `test/scopes/types.test.ts`, which also runs older compilers.
//
// Six more tricks belong to a declaration elsewhere, and are explained there:
//
// - `RunOnce[Symbol.dispose]` (guards/run-once.ts) refuses plain `using` for an async cleanup.
// - `ASYNC_DISPOSE` (guards/run-once.ts) stops Biome from demanding `await using` for a sync one.
// - `DisposesAsync` (guards/disposables.ts) tells whether disposing a value is async. It names
//   `RunOnce`, which this folder may not import.
// - The overloads of `defineGuard` (guards/define-guard.ts) blame the right part of a definition.
// - The one-argument forms of `withRollback` and `acquire` (scopes/) keep overrides compiling.
// - The constructor of `Mutex` (locks/mutex.ts) lets the value be left out only where that is safe.

// Sync or async

/**
 * Whether a callback that returns `R` is async: `true` for a promise, `false` for anything else,
 * and `boolean` for a union of the two. It is how the compiler catches an async cleanup that
 * nothing would await:
 *
 * ```ts
 * using a = guard(file, async () => {}); // Error: write `await using`.
 * using b = guard(file, (): any => {}); // Compiles.
 * ```
 *
 * The first test detects `any` and the second `never`. Both count as sync, so that an untyped
 * callback, or one that only throws, works under `using`.
 */
export type IsAsync<R> = 0 extends 1 & R
  ? false
  : [R] extends [never]
    ? false
    : R extends PromiseLike<unknown>
      ? true
      : false;

/**
 * {@link IsAsync} for a guard whose cleanup returns `C`. It lets one guard stand in for another
 * whatever their cleanups return, provided that both are sync or both are async:
 *
 * ```ts
 * const a: Guard<File> = guard(file, () => 1); // Compiles, though it is a `Guard<File, number>`.
 * const b: Guard<File> = guard(file, async () => 1); // Error.
 * ```
 *
 * The mapped type is always empty, so the condition always holds. It is there because it makes the
 * compiler compare two guards member by member, instead of comparing their `C` arguments.
 */
export type EndsAsync<C> = { [_ in Extract<keyof C, never>]-?: never } extends unknown
  ? IsAsync<C>
  : never;

/**
 * Logical "or" for two answers of {@link IsAsync}. One async step makes a whole call async, so the
 * compiler catches a missing `await` whichever step it is:
 *
 * ```ts
 * const a: number = withScoped(open, () => 1, close); // Compiles.
 * const b: number = withScoped(open, () => 1, closeAsync); // Error: it is a promise.
 * ```
 */
export type Either<A extends boolean, B extends boolean> = A extends true ? true : B;

/**
 * The return type of a call whose work returns `R`, where `Async` is whether any other step, such
 * as a cleanup, is async. It is `R` if everything is sync, and otherwise a promise. Sync code thus
 * needs no `await`, and a missing one in async code is caught:
 *
 * ```ts
 * const a: number = guard(file, close).withScope(() => 1); // Compiles.
 * const b: number = guard(file, closeAsync).withScope(() => 1); // Error: it is a promise.
 * ```
 *
 * The two {@link WhileGeneric} parts vanish once `R` is known. While `R` is a type parameter, the
 * first lets the result be returned as an `R`. The second keeps it possible that the result is a
 * promise, so that `await` unwraps it.
 */
export type Sequenced<Async extends boolean, R> = Async extends true
  ? Promise<Awaited<R>>
  : R extends PromiseLike<unknown>
    ? Promise<Awaited<R>> & WhileGeneric<R, R>
    : // Without the second part, `await` would take a generic result for no promise.
      R & WhileGeneric<R, unknown>;

/**
 * Acts as `T` while `R` is still a type parameter, and is `unknown`, which changes nothing in an
 * intersection, once `R` is known. It lets a generic wrapper return a {@link Sequenced} result as
 * its own `R`, with no cast:
 *
 * ```ts
 * const withFile = <R>(work: (file: File) => R): R =>
 *   guard(open(), close).withScope(work); // Compiles.
 * ```
 *
 * The compiler infers `Known` as `unknown` while `R` is a type parameter, which selects `generic`.
 * That member is a getter and a setter so that it reads as a `T` but accepts any value.
 */
export type WhileGeneric<R, T> = {
  known: unknown;
  get generic(): T;
  set generic(value: unknown);
}[[R] extends [infer Known] ? (unknown extends Known ? 'generic' : 'known') : 'generic'];

// Choosing an overload, and inferring a state

/**
 * Any value that is not a thenable. It is what a handler returns in the sync overloads of
 * `statedGuard` and `defineGuard`. `void` would not do, because an async function is assignable to
 * `() => void`, and this mistake would then compile:
 *
 * ```ts
 * using a = statedGuard(file, 'undo', { undo: async () => {} }); // Error: write `await using`.
 * using b = statedGuard(file, 'undo', { undo: () => 1 }); // Compiles.
 * ```
 */
export type NotThenable =
  void | null | string | number | boolean | bigint | symbol | (object & { then?: never });

/**
 * Intersected with a parameter's type, it stops that overload from being chosen ahead of an earlier
 * one that also fits. It keeps these sync handlers from being taken for async ones:
 *
 * ```ts
 * using a = statedGuard(file, 'undo', { undo: (): any => {} }); // Compiles.
 * using b = statedGuard(file, 'undo', { undo: () => new Date() }); // Compiles.
 * ```
 *
 * The compiler goes through the overloads twice: first strictly, looking for subtypes, and then
 * loosely, looking for assignable types. A handler that returns `any` or an object fits
 * {@link NotThenable} only loosely, so the async overload would win the strict pass. Every argument
 * fits this type, but only loosely too, so the choice falls to the second pass, where the sync
 * overload comes first.
 */
export interface Loosely {
  readonly loosely?: never;
}

/**
 * The same type as `S`, but the compiler infers `S` from it only as a last resort. A cleanup that
 * declares its states then decides `S`. Otherwise the first state alone would decide it, and no
 * other state could be set:
 *
 * ```ts
 * const draft = new StatedGuard(file, 'undo', (file, state: 'undo' | 'keep') => {});
 * draft.setState('keep'); // Compiles.
 * ```
 */
export type FirstState<S> = [S] extends [unknown] ? S : S;

// Error messages

/**
 * Intersected with a parameter's type, it refuses the argument unless `Found` is `never`, and the
 * compiler's error then quotes `Why`. It catches a promise where a guard was meant, a step's name
 * that is taken or reserved, and a handler map for states that cannot be keys:
 *
 * ```ts
 * withContext(mutex.lock(), work); // Error: This is the promise of a guard: await it first.
 * const wrapper = <T>(value: T) => withContext(value, () => {}); // Compiles.
 * ```
 *
 * A plain conditional type would refuse the second line too, as it does every generic argument.
 * Here the compiler infers `Known` as `unknown` while `Found` is generic, which selects `allowed`.
 */
export type Refuse<Found, Why extends string> = {
  allowed: unknown;
  refused: { readonly [_ in Why]: never };
}[[Found] extends [infer Known]
  ? unknown extends Known
    ? 'allowed'
    : [Known] extends [never]
      ? 'allowed'
      : 'refused'
  : 'allowed'];

/**
 * Intersected with a definition for `defineGuard`, it refuses an `acquire` that has a parameter
 * with no type. The compiler gives such a parameter the type `never`, so the mistake would
 * otherwise show only later, at each call of the factory:
 *
 * ```ts
 * defineGuard({ acquire: (path) => open(path), release }); // Error: Give each parameter a type.
 * defineGuard({ acquire: <T>(value: T) => ({ value }), release }); // Compiles; `T` is `unknown`.
 * ```
 *
 * The second line needs the first part. The compiler fits a generic function to a plain function
 * type, which would make `T` a `never` too. Against an intersection, it takes `T`'s constraint.
 *
 * `At & string` leaves out a bare `never[]`, which is what `Args` is while it is being inferred.
 */
export type Annotated<Args extends unknown[]> = { acquire: CallableFunction } & Refuse<
  { [At in keyof Args]-?: [Args[At]] extends [never] ? At & string : never }[number],
  'Give each parameter of acquire a type'
>;
