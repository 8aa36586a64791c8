import { propertyOf } from './checks.js';
import { defineHidden } from './symbols.js';
import { VERSION } from './version.js';

/**
 * Attaches a value to an object, where every loaded copy of this version of the package finds it.
 * A bundler or tsx may load two copies, and each would have a `WeakMap` of its own.
 */
export class SharedProperty<Owner extends object, Value> {
  readonly #key: symbol;

  constructor(name: string) {
    this.#key = Symbol.for(`foundation-utils@${VERSION}.${name}`);
  }

  get(owner: Owner): Value | undefined {
    // Only `set` writes under this key, in this copy or in one with the same code.
    return propertyOf(owner, this.#key) as Value | undefined;
  }

  set(owner: Owner, value: Value): void {
    defineHidden(owner, this.#key, value);
  }
}
