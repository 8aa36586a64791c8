import { checkObject, isInstance, wrongType } from '../core/checks.js';

/**
 * Returns the entries of a plain object.
 * @throws TypeError for an array, a `Map` or a class instance. `Object.entries` does not see the
 * contents of a `Map` or the methods of a class, so they would silently pass for empty.
 */
export function entriesOf<V>(name: string, record: Readonly<Record<string, V>>): [string, V][] {
  checkObject(name, record);
  if (isInstance(record)) {
    throw new TypeError(`${name} must be a plain object, not an array, a Map or a class instance`);
  }
  return Object.entries(record);
}

/** Lets the caller read any member of an unknown value. For a non-object, each is `undefined`. */
export function membersOf(value: unknown): Record<PropertyKey, unknown> {
  // The cast is safe, since reading a member that an object lacks gives `undefined`.
  return typeof value === 'object' && value !== null ? (value as Record<string, unknown>) : {};
}

export function checkBytes(name: string, value: unknown): void {
  // `instanceof` would refuse bytes from another realm, such as a test sandbox.
  if (!ArrayBuffer.isView(value)) throw wrongType(name, 'a Uint8Array', value);
}

export function checkOneOf(name: string, value: string, known: readonly string[]): void {
  if (!known.includes(value)) throw new RangeError(`${name} must be one of ${known.join(', ')}`);
}
