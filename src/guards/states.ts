import { checkFunction, checkObject, isInstance } from '../core/checks.js';

/** What to do with a resource in each state; `null` for nothing. `C` is what a handler returns. */
export type StateHandlers<T, S extends PropertyKey, C = unknown> = {
  readonly [State in S]: ((resource: T) => C) | null;
};

/**
 * The states of a handler map. Those of an object literal are its own keys. Those of a class
 * instance are its methods, inherited ones included, and the fields that hold a function or `null`.
 */
export function statesOf(handlers: object): PropertyKey[] {
  if (!isInstance(handlers)) return Reflect.ownKeys(handlers);
  const keys = new Set(Reflect.ownKeys(handlers));
  // Walk up the prototypes, and stop before `Object.prototype`.
  let level = handlers;
  while (isInstance(level)) {
    level = Object.getPrototypeOf(level) as object;
    for (const key of Reflect.ownKeys(level)) {
      if (key !== 'constructor') keys.add(key);
    }
  }
  return [...keys].filter((key) => isHandler(Reflect.get(handlers, key)));
}

function isHandler(value: unknown): boolean {
  return value === null || typeof value === 'function';
}

export function hasState(handlers: object, state: PropertyKey): boolean {
  // Listing the states of a literal too would make a `statedGuard` block take 2.3 times as long.
  if (!isInstance(handlers)) return Object.hasOwn(handlers, state);
  return statesOf(handlers).includes(typeof state === 'number' ? String(state) : state);
}

export function checkHandlers(handlers: unknown): asserts handlers is object {
  checkObject('the state handlers', handlers);
  // An instance may have other fields for its own use. They are not states, so they are no mistake.
  if (isInstance(handlers)) return;
  for (const state of Object.keys(handlers)) checkHandler(handlers, state);
  for (const state of Object.getOwnPropertySymbols(handlers)) checkHandler(handlers, state);
}

function checkHandler(handlers: object, state: PropertyKey): void {
  const handler: unknown = Reflect.get(handlers, state);
  if (!isHandler(handler)) {
    checkFunction(`the handler for state "${String(state)}" (null for none)`, handler);
  }
}

/** Throws a `RangeError` unless the map has a handler for `state`. */
export function checkState(state: unknown, handlers: object): void {
  const isKey = typeof state === 'string' || typeof state === 'number' || typeof state === 'symbol';
  if (isKey && hasState(handlers, state)) return;
  const known = statesOf(handlers).map(String).join(', ');
  const given = isKey ? `"${String(state)}"` : `of type ${typeof state}`;
  throw new RangeError(`Unknown state ${given}; the states are ${known}`);
}

/** Runs the handler for a state that has passed {@link checkState}. */
export function runHandler(handlers: object, resource: unknown, state: PropertyKey): unknown {
  return (handlers as StateHandlers<unknown, PropertyKey>)[state]?.(resource);
}

/** A state as `console.log` shows it. An object may hold a secret, so only its type is shown. */
export function showState(state: unknown): unknown {
  const isPrimitive = Object(state) !== state;
  return isPrimitive ? state : `[${typeof state}]`;
}
