import { checkFunction, checkKeys } from '../core/checks.js';
import { isDeclaredAsync, promisedIf, thenAlways } from '../core/sequence.js';
import type { Either, IsAsync, Sequenced } from '../core/sequence.js';
import { dispose, type DisposesAsync } from '../guards/disposables.js';
import { runSteps, type Step } from './run-steps.js';
import type { Outcome } from './unwind.js';

/** The work's result `R`: a promise of it if the setup, the work or the cleanup is async. */
type Scoped<Made, R, C> = Sequenced<Either<IsAsync<Made>, IsAsync<C>>, R>;

/**
 * Makes a resource, runs `work` with it, and cleans it however the work ended. If `setup` throws,
 * neither of the others runs.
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
  const run = (): unknown => runSteps([step], ([resource]: [Awaited<Made>]) => work(resource));
  // The callbacks decide sync or async, at run time as in the type.
  return promisedIf([setup, work, cleanup].some(isDeclaredAsync), run) as Scoped<Made, R, C>;
}

/** {@link withScoped} with named parts. */
export function scopedOperation<Made, R, C>(operation: {
  setup: () => Made;
  work: (resource: Awaited<Made>) => R;
  cleanup: (resource: Awaited<Made>, outcome: Outcome) => C;
}): Scoped<Made, R, C> {
  checkKeys('the operation', operation, ['setup', 'work', 'cleanup']);
  return withScoped(operation.setup, operation.work, operation.cleanup);
}

/** Runs `work` with `value`, then disposes the value if it is disposable. */
export function withContext<T, R>(value: T, work: (value: T) => R): Sequenced<DisposesAsync<T>, R> {
  const run = (): R => {
    checkFunction('work', work);
    return work(value);
  };
  // The value's own dispose method decides sync or async, at run time as in the type.
  return thenAlways(run, () => dispose(value)) as Sequenced<DisposesAsync<T>, R>;
}
