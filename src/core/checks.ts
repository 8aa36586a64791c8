/** Strings and objects are named by type alone: a misplaced argument may hold a password. */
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

/** Whether a class made `value`, as opposed to a literal of this realm or of another. */
export function isInstance(value: object): boolean {
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype === Object.prototype) return false;
  return prototype !== null && Object.getPrototypeOf(prototype) !== null;
}

/** {@link checkKeys} for a set of callbacks, which as a class instance may have other members. */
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

/** What a numeric option may be, and the words that say so. */
export interface NumberRule {
  readonly expected: string;
  allows(value: number): boolean;
}

export function checkNumber(name: string, value: unknown, rule: NumberRule): void {
  if (value === undefined) return;
  if (typeof value !== 'number') throw wrongType(name, rule.expected, value);
  if (!rule.allows(value)) throw new RangeError(`${name} must be ${rule.expected}, got ${value}`);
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

/** Reads a property of any value, even `null`. */
export function propertyOf(value: unknown, key: PropertyKey): unknown {
  return Reflect.get(Object(value), key);
}
