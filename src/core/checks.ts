/** Describes a bad value. A string or an object is given by its type, as it may hold a password. */
function describe(value: unknown): string {
  return typeof value === 'number' || value === null ? String(value) : typeof value;
}

/** The error for an argument or option of the wrong type. */
export function wrongType(name: string, expected: string, value: unknown): TypeError {
  return new TypeError(`${name} must be ${expected}, got ${describe(value)}`);
}

export function checkFunction(name: string, value: unknown): void {
  if (typeof value !== 'function') throw wrongType(name, 'a function', value);
}

export function checkString(name: string, value: unknown): void {
  if (typeof value !== 'string') throw wrongType(name, 'a string', value);
}

export function checkObject(name: string, value: unknown): asserts value is object {
  if (typeof value !== 'object' || value === null) throw wrongType(name, 'an object', value);
}

/** Refuses anything but an object whose keys are all among `known`. */
export function checkKeys(name: string, options: unknown, known: readonly string[]): void {
  checkObject(name, options);
  for (const key in options) {
    if (!known.includes(key)) {
      throw new TypeError(`Unknown option "${key}" in ${name}; expected ${known.join(', ')}`);
    }
  }
}

/**
 * Whether `value` is an instance of a class, as opposed to an object literal. A literal has at most
 * one prototype above it, even if it comes from another realm, such as a `vm` context.
 */
export function isInstance(value: object): boolean {
  const prototype: unknown = Object.getPrototypeOf(value);
  // This shortcut changes no answer, but without it a `statedGuard` block takes 13% longer.
  if (prototype === Object.prototype) return false;
  return prototype !== null && Object.getPrototypeOf(prototype) !== null;
}

/**
 * {@link checkKeys} for an object of callbacks. A class instance is not checked for unknown keys,
 * because it may have other members for its own use.
 */
export function checkCallbackKeys(name: string, value: unknown, known: readonly string[]): void {
  checkObject(name, value);
  if (!isInstance(value)) checkKeys(name, value, known);
}

// The checks below are for options, so each lets `undefined` pass: it means "the default".

export function checkBoolean(name: string, value: unknown): void {
  if (value !== undefined && typeof value !== 'boolean') throw wrongType(name, 'a boolean', value);
}

export function checkSignal(signal: AbortSignal | undefined): void {
  if (signal !== undefined && typeof signal?.addEventListener !== 'function') {
    throw wrongType('signal', 'an AbortSignal', signal);
  }
}

/** The values that a numeric option allows. `expected` describes them in an error message. */
export interface NumberRule {
  readonly expected: string;
  allows(value: number): boolean;
}

export function checkNumber(name: string, value: unknown, rule: NumberRule): void {
  if (value === undefined) return;
  if (typeof value !== 'number') throw wrongType(name, rule.expected, value);
  if (!rule.allows(value)) throw new RangeError(`${name} must be ${rule.expected}, got ${value}`);
}

/** As {@link checkNumber}, for a value that has no default. */
export function checkRequiredNumber(name: string, value: unknown, rule: NumberRule): void {
  if (value === undefined) throw wrongType(name, rule.expected, value);
  checkNumber(name, value, rule);
}

export const DURATION: NumberRule = {
  expected: 'a number of milliseconds, 0 or more (Infinity for never)',
  allows: (value) => value >= 0,
};

export const POSITIVE_DURATION: NumberRule = {
  expected: 'a number of milliseconds above 0 (Infinity for never)',
  allows: (value) => value > 0,
};

export function wholeNumber(least: number): NumberRule {
  return {
    expected: `a whole number, ${least} or more`,
    allows: (value) => Number.isSafeInteger(value) && value >= least,
  };
}

/** A whole number, or `Infinity` for no limit. */
export function limitOf(least: number): NumberRule {
  const whole = wholeNumber(least);
  return {
    expected: `${whole.expected} (Infinity for no limit)`,
    allows: (value) => value === Infinity || whole.allows(value),
  };
}

/** It is true of an error from another realm too, such as Node's own errors under Jest. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || Object.prototype.toString.call(value) === '[object Error]';
}

/** Reads a property of any value, even `null`. */
export function propertyOf(value: unknown, key: PropertyKey): unknown {
  return Reflect.get(Object(value), key);
}
