const NAMES = ['dispose', 'asyncDispose'] as const;

// Defines `Symbol.dispose` and `Symbol.asyncDispose` where the runtime lacks them, which is the
// only change that this package makes to a global. Compiled `using` falls back on these same
// symbols.
for (const name of NAMES) {
  if (Symbol[name] === undefined) {
    Object.defineProperty(Symbol, name, { value: Symbol.for(`Symbol.${name}`) });
  }
}

/**
 * Every symbol under which a dispose method may be found, starting with this realm's own. They
 * differ on Node 20, whose main realm uses `nodejs.dispose`. A `vm` context there does not share
 * that symbol, so inside one a polyfill or compiled `using` falls back on the registered
 * `Symbol.dispose`.
 */
export function disposeKeys(name: (typeof NAMES)[number]): symbol[] {
  return [Symbol[name], Symbol.for(`nodejs.${name}`), Symbol.for(`Symbol.${name}`)];
}

/**
 * Makes the dispose methods of `prototype` available under all of their {@link disposeKeys}, so
 * that `using` in another realm finds them. Each alias forwards its call, so it reaches an override
 * too.
 */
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

/** Adds a property that is not enumerable, like a class's method or an error's `cause`. */
export function defineHidden<T>(target: T, key: PropertyKey, value: unknown): T {
  return Object.defineProperty(target, key, { configurable: true, writable: true, value });
}

/**
 * Gives the instances of a class their class's name as `Symbol.toStringTag`. Vue wraps what it
 * stores in a proxy, which has neither private fields nor the same identity, but it leaves an
 * object with a tag of its own alone. The types do not show the tag, so a subclass may declare its
 * own.
 */
export function addStringTag(prototype: object): void {
  Object.defineProperty(prototype, Symbol.toStringTag, {
    configurable: true,
    get(this: object) {
      return this.constructor.name;
    },
    set(this: object, tag: unknown) {
      defineHidden(this, Symbol.toStringTag, tag);
    },
  });
}
