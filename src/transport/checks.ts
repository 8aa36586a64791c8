import { checkObject, isInstance, wrongType } from '../core/checks.js';

/** The entries of a plain object. A `Map` or an instance would pass for empty, so it is refused. */
export function entriesOf<V>(name: string, record: Readonly<Record<string, V>>): [string, V][] {
  checkObject(name, record);
  if (isInstance(record)) {
    throw new TypeError(`${name} must be a plain object, not an array, a Map or a class instance`);
  }
  return Object.entries(record);
}

/** The members of `value`, or none if it is not an object. */
export function membersOf(value: unknown): Record<PropertyKey, unknown> {
  // The cast only lets us look: any object may be asked for any member.
  return typeof value === 'object' && value !== null ? (value as Record<string, unknown>) : {};
}

export function checkBytes(name: string, value: unknown): void {
  // `instanceof` would refuse bytes from another realm, such as a test sandbox.
  if (!ArrayBuffer.isView(value)) throw wrongType(name, 'a Uint8Array', value);
}

export function checkOneOf(name: string, value: string, known: readonly string[]): void {
  if (!known.includes(value)) throw new RangeError(`${name} must be one of ${known.join(', ')}`);
}

/** The URL, or `undefined` if `text` is none. Jest's jsdom lacks `URL.canParse`. */
export function parseUrl(text: string, base?: URL): URL | undefined {
  try {
    return new URL(text, base);
  } catch {
    return undefined;
  }
}
