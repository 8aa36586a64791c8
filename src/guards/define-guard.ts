import { checkCallbackKeys, checkFunction, isInstance } from '../core/checks.js';
import { after } from '../core/sequence.js';
import type { Annotated, IsAsync, Loosely, NotThenable, Sequenced } from '../core/type-tricks.js';
import { type AnyGuard, Guard } from './guard.js';
import { MappedGuard, type StatedGuard } from './stated-guard.js';
import { checkHandlers, checkState, type StateHandlers } from './states.js';
import { setTrackedStack, stackIfTracked } from './tracking.js';

/** Something that can put a guard `G` on a resource. */
export interface ScopedGuard<Resource, G> {
  /** Guards a resource that was made elsewhere. */
  scoped(resource: Resource): G;
}

/**
 * What {@link defineGuard} returns. Call it to acquire a resource and guard it. `Made` is what
 * `acquire` returns, and `G` is the guard.
 */
export interface GuardFactory<Args extends unknown[], Made, G> extends ScopedGuard<
  Awaited<Made>,
  G
> {
  (...args: Args): Sequenced<IsAsync<Made>, G>;
}

/** What {@link defineGuard} takes to make plain guards. */
export interface GuardDefinition<Args extends unknown[], Made, C> {
  /** Makes the resource, or a promise of it. The factory takes the same parameters. */
  acquire: (...args: Args) => Made;
  /** Cleans up the resource when its guard ends. */
  release: (resource: NoInfer<Awaited<Made>>) => C;
}

/** What {@link defineGuard} takes to make stated guards. */
export interface StatedGuardDefinition<Args extends unknown[], Made, S extends PropertyKey, C> {
  /** Makes the resource, or a promise of it. The factory takes the same parameters. */
  acquire: (...args: Args) => Made;
  /** The state in which each guard starts. Choose the safe one. */
  initial: NoInfer<S>;
  /** What to do with the resource in each state. */
  states: StateHandlers<NoInfer<Awaited<Made>>, S, C>;
}

type AnyStatedDefinition = StatedGuardDefinition<unknown[], unknown, PropertyKey, unknown>;
type Definition = GuardDefinition<unknown[], unknown, unknown> | AnyStatedDefinition;

// `defineGuard` has four overloads: a plain definition, states with sync handlers, states with an
// async handler, and a definition of either kind. `NotThenable` and `Loosely` choose between the
// second and the third, and `Annotated` deals with an `acquire` that is generic or lacks a type.
//
// The type parameters default to `never` because the compiler uses the defaults while it is still
// inferring `acquire`. With `unknown` there, a parameter such as `(prefix = 'tmp')` would be typed
// `unknown`, and a named function would be refused as `release`.

/**
 * Pairs a way to acquire with a way to release, once, for every later use. The factory takes
 * `acquire`'s parameters and gives a guard, or a promise of one if `acquire` is async.
 *
 * @example
 * ```ts
 * import { mkdtemp, rm } from 'node:fs/promises';
 * import { defineGuard } from 'foundation-utils';
 *
 * const tempFolder = defineGuard({
 *   acquire: (prefix: string) => mkdtemp(prefix),
 *   release: (path) => rm(path, { recursive: true }),
 * });
 *
 * await using folder = await tempFolder('build-');
 * ```
 */
export function defineGuard<Args extends unknown[] = never[], Made = never, C = void>(
  definition: GuardDefinition<Args, Made, C> & Annotated<Args>,
): GuardFactory<Args, Made, Guard<Awaited<Made>, C>>;
/** With `initial` and `states` in place of `release`, the factory gives stated guards. */
export function defineGuard<
  Args extends unknown[] = never[],
  Made = never,
  S extends PropertyKey = never,
>(
  definition: StatedGuardDefinition<Args, Made, S, NotThenable> & Annotated<Args>,
): GuardFactory<Args, Made, StatedGuard<Awaited<Made>, S>>;
/** If any handler in `states` is async, the guards need `await using`. */
export function defineGuard<
  Args extends unknown[] = never[],
  Made = never,
  S extends PropertyKey = never,
>(
  definition: StatedGuardDefinition<Args, Made, S, unknown> & {
    initial: Loosely;
  } & Annotated<Args>,
): GuardFactory<Args, Made, StatedGuard<Awaited<Made>, S, Promise<void>>>;
/** If the definition's type allows both kinds, the factory gives an {@link AnyGuard}. */
// When no overload fits, the compiler reports the mistake against this last one. Here `acquire` is
// declared apart from the rest and may return anything, so that a misspelt `relase` is reported as
// such, and `acquire` is not blamed for it.
export function defineGuard<
  Args extends unknown[] = never[],
  Made = never,
  S extends PropertyKey = never,
>(
  definition: Annotated<Args> & {
    acquire: (((...args: Args) => Made) | ((...args: Args) => unknown)) & Loosely;
  } & (
      | { initial: NoInfer<S>; states: StateHandlers<NoInfer<Awaited<Made>>, S>; release?: never }
      | { release: (resource: NoInfer<Awaited<Made>>) => unknown; initial?: never; states?: never }
    ),
): GuardFactory<Args, Made, AnyGuard<Awaited<Made>>>;
export function defineGuard(definition: Definition): unknown {
  const makeGuard = readDefinition(definition);
  checkFunction('acquire', definition.acquire);
  const factory = (...args: unknown[]): unknown => {
    const stack = stackIfTracked(factory);
    return after(definition.acquire(...args), (resource) =>
      setTrackedStack(makeGuard(resource), stack),
    );
  };
  const scoped = (resource: unknown): unknown =>
    setTrackedStack(makeGuard(resource), stackIfTracked(scoped));
  return Object.assign(factory, { scoped });
}

/**
 * Checks a definition, and returns the function that guards a resource by it. Everything is checked
 * now, because a failure after `acquire` would leave the resource with no guard.
 */
function readDefinition(definition: Definition): (resource: unknown) => Guard<unknown, unknown> {
  checkCallbackKeys('the definition', definition, ['acquire', 'release', 'initial', 'states']);
  if (!isStated(definition)) {
    checkFunction('release', definition.release);
    return (resource) => new Guard(resource, (current) => definition.release(current));
  }
  checkCallbackKeys('a definition with states', definition, ['acquire', 'initial', 'states']);
  const { initial, states } = definition;
  checkHandlers(states);
  checkState(initial, states);
  return (resource) => new MappedGuard(resource, initial, states);
}

function isStated(definition: Definition): definition is AnyStatedDefinition {
  const hasStates = 'states' in definition;
  const hasInitial = 'initial' in definition;
  // A class instance with a `release` method may have a field of either name for its own purposes,
  // so it counts as stated only if it has both.
  if (isInstance(definition) && 'release' in definition) return hasStates && hasInitial;
  return hasStates || hasInitial;
}
