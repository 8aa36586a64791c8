import { checkFunction, checkObject, isInstance } from '../core/checks.js';

/** What to do with a resource in each state; `null` for nothing. `C` is what a handler returns. */
export type StateHandlers<T, S extends PropertyKey, C = unknown> = {
  readonly [State in S]: ((resource: T) => C) | null;
};

/** A literal's states are its own keys. An instance's are its methods and its handler fields. */
export function statesOf(handlers: object): PropertyKey[] {
  if (!isInstance(handlers)) return Reflect.ownKeys(handlers);
  const keys = new Set(Reflect.ownKeys(handlers));
  for (let level = handlers; isInstance(level);) {
    level = Object.getPrototypeOf(level) as object;
    for (const key of Reflect.ownKeys(level)) if (key !== 'constructor') keys.add(key);
  }
  return [...keys].filter((key) => isHandler(Reflect.get(handlers, key)));
}

function isHandler(value: unknown): boolean {
  return value === null || typeof value === 'function';
}

export function hasState(handlers: object, state: PropertyKey): boolean {
  if (!isInstance(handlers)) return Object.hasOwn(handlers, state);
  return statesOf(handlers).includes(typeof state === 'number' ? String(state) : state);
}

export function checkHandlers(handlers: unknown): asserts handlers is object {
  checkObject('the state handlers', handlers);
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

/** A state as it is printed. One that is an object may hold anything, so it is left out. */
export function showState(state: unknown): unknown {
  return Object(state) === state ? `[${typeof state}]` : state;
}
