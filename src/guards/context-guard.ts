import { checkFunction } from '../core/checks.js';
import { after, isThenable, noop } from '../core/sequence.js';
import type { Either, EndsAsync, IsAsync, Sequenced } from '../core/type-tricks.js';
import { RunOnce } from './run-once.js';
import { setTrackedStack, stackIfTracked } from './tracking.js';

/** Sets something up now and clears it when the scope ends. `C` and `S` are what they return. */
export class ContextGuard<T, C = void, S = void> extends RunOnce<
  Either<EndsAsync<S>, EndsAsync<C>>
> {
  static override readonly name: string = 'ContextGuard';
  /** The value that the setter was given. */
  readonly context: T;
  readonly #clear: () => unknown;

  /**
   * Calls `setter(context)`; if that throws, `clearer` never runs. A constructor cannot wait, so
   * for an async setter use {@link contextGuard}: here only the clearer waits for it.
   */
  constructor(context: T, setter: (context: T) => S, clearer: () => C) {
    const setting = callSetter(context, setter, clearer);
    super();
    this.context = context;
    // A rejection is reported when the scope ends, and must not count as unhandled until then.
    if (isThenable(setting)) setting.then(noop, noop);
    this.#clear = () => after(setting, () => clearer());
  }

  protected override onEnd(): unknown {
    return this.#clear();
  }
}

function callSetter<T>(context: T, setter: (context: T) => unknown, clearer: unknown): unknown {
  checkFunction('setter', setter);
  checkFunction('clearer', clearer);
  const result = setter(context);
  return isThenable(result) ? Promise.resolve(result) : undefined;
}

/** Makes a {@link ContextGuard}; a promise of one if `setter` is async. */
export function contextGuard<T, C = void, S = void>(
  context: T,
  setter: (context: T) => S,
  clearer: () => C,
): Sequenced<IsAsync<S>, ContextGuard<T, C>> {
  const stack = stackIfTracked(contextGuard);
  const made = after(callSetter(context, setter, clearer), () =>
    setTrackedStack(new ContextGuard(context, noop, clearer), stack),
  );
  // The setter decides sync or async, at run time as in the type.
  return made as Sequenced<IsAsync<S>, ContextGuard<T, C>>;
}
