import { defineMethod } from './symbols.js';

/** Has `console.log` show an instance by its class's name and `fields`, which must hold no user's data. */
export function printAs<T extends object>(prototype: T, fields: (instance: T) => object): void {
  defineMethod(prototype, Symbol.for('nodejs.util.inspect.custom'), function (this: T) {
    const Named = Object.defineProperty(class {}, 'name', { value: this.constructor.name });
    try {
      const known = Object.entries(fields(this)).filter(([, value]) => value !== undefined);
      return Object.assign(new Named(), Object.fromEntries(known));
    } catch {
      // A proxy cannot reach the private fields, and printing must not throw.
      return this;
    }
  });
}
