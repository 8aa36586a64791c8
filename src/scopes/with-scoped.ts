import { checkCallbackKeys, checkFunction } from '../core/checks.js';
import { isDeclaredAsync, isThenable, promisedIf, thenAlways } from '../core/sequence.js';
import type { Either, IsAsync, Refuse, Sequenced } from '../core/type-tricks.js';
import { dispose, type DisposesAsync } from '../guards/disposables.js';
import { Guard, refuseInUse } from '../guards/guard.js';
import { RunOnce } from '../guards/run-once.js';
import type { Outcome } from './cleanable.js';
import { Run } from './run.js';
import type { Step } from './set-up.js';

/** The work's result `R`: a promise of it if the setup, the work or the cleanup is async. */
export type Scoped<Made, R, C> = Sequenced<Either<IsAsync<Made>, IsAsync<C>>, R>;

/**
 * Makes a resource, runs `work` with it, and cleans it however the work ended. If `setup` throws,
 * neither of the others runs.
 *
 * @example
 * ```ts
 * import { closeSync, fstatSync, openSync } from 'node:fs';
 * import { withScoped } from 'foundation-utils';
 *
 * const size = withScoped(
 *   () => openSync('notes.txt', 'r'),
 *   (fd) => fstatSync(fd).size,
 *   (fd) => closeSync(fd),
 * );
 * ```
 */
export function withScoped<Made, R, C>(
  setup: () => Made,
  work: (resource: Awaited<Made>) => R,
  cleanup: (resource: Awaited<Made>, outcome: Outcome) => C,
): Scoped<Made, R, C> {
  checkFunction('setup', setup);
  checkFunction('work', work);
  checkFunction('cleanup', cleanup);
  const step: Step = { resource: undefined, cleanup, setup: () => setup() };
  const isAsync = [setup, work, cleanup].some(isDeclaredAsync);
  const run = (): unknown =>
    new Run([step], isAsync).execute(([resource]: [Awaited<Made>]) => work(resource));
  // The result is a promise exactly when a callback is async, as the type says.
  return promisedIf(isAsync, run) as Scoped<Made, R, C>;
}

/** Does what {@link withScoped} does, but takes the three callbacks by name. */
export function scopedOperation<Made, R, C>(operation: {
  setup: () => Made;
  work: (resource: Awaited<Made>) => R;
  cleanup: (resource: Awaited<Made>, outcome: Outcome) => C;
}): Scoped<Made, R, C> {
  checkCallbackKeys('the operation', operation, ['setup', 'work', 'cleanup']);
  // Binding keeps `this` for a class instance, and keeps an async function known as one.
  const bound = <F>(part: F): F => (typeof part === 'function' ? part.bind(operation) : part);
  return withScoped(bound(operation.setup), bound(operation.work), bound(operation.cleanup));
}

/**
 * The guards that `withContext` has handed to async work. A second `withContext` on one is refused.
 * `withScope` does not look here, so the work may still call it on the guard that it was given.
 */
const inWithContext = new WeakSet<object>();

/**
 * Runs `work` with `value`, then disposes the value if it is disposable. The promise of a guard
 * does not compile: await it first.
 * @throws GuardConsumedError if `value` is a guard that an earlier call is using.
 */
export function withContext<T, R>(
  value: T &
    Refuse<
      T extends Disposable | AsyncDisposable
        ? never
        : Extract<Awaited<T>, Disposable | AsyncDisposable>,
      'This is the promise of a guard: await it first'
    >,
  work: (value: T) => R,
): Sequenced<DisposesAsync<T>, R> {
  const openGuard = value instanceof RunOnce && !value.disposed ? value : undefined;
  if (openGuard !== undefined && (Guard.isInWithScope(openGuard) || inWithContext.has(openGuard))) {
    return refuseInUse(openGuard, work) as Sequenced<DisposesAsync<T>, R>;
  }
  let isWorkAsync = false;
  const run = (): R => {
    checkFunction('work', work);
    const result = work(value);
    isWorkAsync = isThenable(result);
    if (openGuard !== undefined && isWorkAsync) inWithContext.add(openGuard);
    return result;
  };
  const end = (): unknown => dispose(value, isWorkAsync ? 'async' : 'either');
  // The result is a promise exactly when the work or the disposal is async, as the type says.
  return thenAlways(run, end) as Sequenced<DisposesAsync<T>, R>;
}
