import { defineHidden } from './symbols.js';

/** Has `console.log` show the class's name and `fields`, which must hold no user's data. */
export function printAs<T extends object>(
  prototype: T,
  fields: (instance: T) => Record<string, unknown>,
): void {
  defineHidden(prototype, Symbol.for('nodejs.util.inspect.custom'), function (this: T) {
    // A stand-in of the same name leaves colours and layout to the runtime.
    const Named = Object.defineProperty(class {}, 'name', { value: this.constructor.name });
    try {
      const shown = Object.assign(new Named(), fields(this));
      for (const key in shown) if (shown[key] === undefined) delete shown[key];
      return shown;
    } catch {
      // A proxy cannot reach the private fields, and printing must not throw.
      return this;
    }
  });
}
