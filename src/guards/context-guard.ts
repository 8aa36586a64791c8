import { checkFunction } from '../core/checks.js';
import { after, isThenable, noop } from '../core/sequence.js';
import type { Either, EndsAsync, IsAsync, Sequenced } from '../core/type-tricks.js';
import { RunOnce } from './run-once.js';
import { setTrackedStack, stackIfTracked } from './tracking.js';

/**
 * Calls a setter now, and a clearer when the scope ends. `S` is what the setter returns, and `C` is
 * what the clearer returns.
 */
export class ContextGuard<T, C = void, S = void> extends RunOnce<
  Either<EndsAsync<S>, EndsAsync<C>>
> {
  static override readonly name: string = 'ContextGuard';
  /** The value that the setter was given. */
  readonly context: T;
  readonly #clear: () => unknown;

  /**
   * Calls `setter(context)`. If that throws, `clearer` never runs. A constructor cannot wait, so
   * with an async setter your code goes on before it has finished, and only the clearer waits for
   * it. Use {@link contextGuard} to wait for the setter.
   */
  constructor(context: T, setter: (context: T) => S, clearer: () => C) {
    const setting = callSetter(context, setter, clearer);
    super();
    this.context = context;
    // A rejection is reported when the scope ends, and must not count as unhandled until then.
    setting?.catch(noop);
    this.#clear = () => after(setting, () => clearer());
  }

  protected override onEnd(): unknown {
    return this.#clear();
  }
}

/** Checks both callbacks and calls the setter. It returns a promise only if the setter is async. */
function callSetter<T>(
  context: T,
  setter: (context: T) => unknown,
  clearer: unknown,
): Promise<unknown> | undefined {
  checkFunction('setter', setter);
  checkFunction('clearer', clearer);
  const result = setter(context);
  return isThenable(result) ? Promise.resolve(result) : undefined;
}

/** Makes a {@link ContextGuard}. If `setter` is async, it gives a promise of the guard instead. */
export function contextGuard<T, C = void, S = void>(
  context: T,
  setter: (context: T) => S,
  clearer: () => C,
): Sequenced<IsAsync<S>, ContextGuard<T, C>> {
  const stack = stackIfTracked(contextGuard);
  const made = after(callSetter(context, setter, clearer), () =>
    setTrackedStack(new ContextGuard(context, noop, clearer), stack),
  );
  // It is a promise exactly when the setter returns one, as the type says.
  return made as Sequenced<IsAsync<S>, ContextGuard<T, C>>;
}
