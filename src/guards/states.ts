import { checkFunction, checkObject } from '../core/checks.js';

/** What to do with a resource in each state; `null` for nothing. `C` is what a handler returns. */
export type StateHandlers<T, S extends PropertyKey, C = unknown> = {
  readonly [State in S]: ((resource: T) => C) | null;
};

/**
 * Fits any state, but only loosely. The compiler first tries every overload strictly, where a
 * handler that returns `any` or an object misses the sync one; this keeps the async one from
 * winning that round.
 */
export interface Loosely {
  readonly loosely?: never;
}

type AnyHandlers<T> = StateHandlers<T, PropertyKey>;

export function checkHandlers(handlers: object): void {
  checkObject('the state handlers', handlers);
  for (const state of Object.keys(handlers)) checkHandler(handlers, state);
  for (const state of Object.getOwnPropertySymbols(handlers)) checkHandler(handlers, state);
}

function checkHandler(handlers: object, state: PropertyKey): void {
  const handler: unknown = Reflect.get(handlers, state);
  if (handler !== null && typeof handler !== 'function') {
    checkFunction(`the handler for state "${String(state)}" (null for none)`, handler);
  }
}

/** Throws a `RangeError` unless `state` is one of the map's own keys. */
export function checkState(state: unknown, handlers: object): void {
  const isKey = typeof state === 'string' || typeof state === 'number' || typeof state === 'symbol';
  if (isKey && Object.hasOwn(handlers, state)) return;
  const known = Reflect.ownKeys(handlers).map(String).join(', ');
  const given = isKey ? `"${String(state)}"` : `of type ${typeof state}`;
  throw new RangeError(`Unknown state ${given}; the states are ${known}`);
}

/** Runs the handler for a state that has passed {@link checkState}. */
export function runHandler<T>(handlers: AnyHandlers<T>, resource: T, state: PropertyKey): unknown {
  return handlers[state]?.(resource);
}

/** A state as it is printed. One that is an object may hold anything, so it is left out. */
export function showState(state: unknown): unknown {
  return Object(state) === state ? `[${typeof state}]` : state;
}
