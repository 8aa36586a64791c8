const NAMES = ['dispose', 'asyncDispose'] as const;

// The only global that this package touches. Compilers lower `using` to these same registry keys.
for (const name of NAMES) {
  if (Symbol[name] === undefined) {
    Object.defineProperty(Symbol, name, { value: Symbol.for(`Symbol.${name}`) });
  }
}

/**
 * Every key that a dispose method may have, this realm's first. Node 20 has keys of its own, which
 * a `vm` context does not share, so there a polyfill or a compiler falls back on the third.
 */
export function disposeKeys(name: (typeof NAMES)[number]): symbol[] {
  return [Symbol[name], Symbol.for(`nodejs.${name}`), Symbol.for(`Symbol.${name}`)];
}

/** Lets `using` in another realm find the dispose methods of `prototype`, and their overrides. */
export function aliasDisposeKeys(prototype: object): void {
  for (const name of NAMES) {
    if (!(Symbol[name] in prototype)) continue;
    for (const key of disposeKeys(name)) {
      if (key in prototype) continue;
      defineHidden(prototype, key, function (this: Record<symbol, () => unknown>) {
        return this[Symbol[name]]?.();
      });
    }
  }
}

/** Adds a property that is not enumerable, as a class's methods and an error's `cause` are not. */
export function defineHidden<T>(target: T, key: PropertyKey, value: unknown): T {
  return Object.defineProperty(target, key, { configurable: true, writable: true, value });
}
