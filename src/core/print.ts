import { defineHidden } from './symbols.js';

/**
 * Makes `console.log` print an instance as its class's name and what `fields` returns, leaving out
 * any field that is `undefined`. The fields must not hold a user's data, which may be secret.
 */
export function printAs<T extends object>(
  prototype: T,
  fields: (instance: T) => Record<string, unknown>,
): void {
  defineHidden(prototype, Symbol.for('nodejs.util.inspect.custom'), function (this: T) {
    // We return an instance of an empty class of the same name, not a string, so that the runtime
    // still chooses the colours and the layout.
    const Named = Object.defineProperty(class {}, 'name', { value: this.constructor.name });
    try {
      const shown = Object.assign(new Named(), fields(this));
      for (const key in shown) if (shown[key] === undefined) delete shown[key];
      return shown;
    } catch {
      // `fields` throws if `this` is a proxy, which has no private fields. Printing must not throw.
      return this;
    }
  });
}
