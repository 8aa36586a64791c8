import { checkString } from '../core/checks.js';
import { addStringTag } from '../core/symbols.js';

/**
 * A store of strings by name. Unlike a context value, it does not follow `await`: you pass it to
 * the code that needs it.
 */
export interface ContextManager {
  /** Stores `value` under `key`, in place of any earlier value. */
  setString(key: string, value: string): void;
  /** Gives the value of `key`, or `undefined` if it has none. */
  getString(key: string): string | undefined;
  /** Removes the value of `key`, and returns whether there was one. */
  removeString(key: string): boolean;
  /** Removes every value. */
  clearAll(): void;
}

/** A {@link ContextManager} in memory. Its methods throw a `TypeError` for anything but strings. */
export class MapContext implements ContextManager {
  readonly #values = new Map<string, string>();

  static {
    addStringTag(this.prototype);
  }

  /** Stores `value` under `key`, in place of any earlier value. */
  setString(key: string, value: string): void {
    checkString('key', key);
    checkString('value', value);
    this.#values.set(key, value);
  }

  /** Gives the value of `key`, or `undefined` if it has none. */
  getString(key: string): string | undefined {
    checkString('key', key);
    return this.#values.get(key);
  }

  /** Removes the value of `key`, and returns whether there was one. */
  removeString(key: string): boolean {
    checkString('key', key);
    return this.#values.delete(key);
  }

  /** Removes every value. */
  clearAll(): void {
    this.#values.clear();
  }
}
