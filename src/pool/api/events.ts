import type { ContextRunner } from '../../core/timer.js';
import { checkFunction } from '../../core/checks.js';
import { printAs } from '../../core/print.js';
import { attempt, noop } from '../../core/sequence.js';
import { defer, type Guard } from '../../guards/guard.js';
import { untrack } from '../../guards/tracking.js';
import type { HookTimeoutError } from './errors.js';
import type { Holder } from './stats.js';

/** Why a resource was destroyed. */
export type DestroyReason =
  | 'discarded'
  | 'invalidated'
  | 'invalidateAll'
  | 'validate'
  | 'reset'
  | 'idle'
  | 'lifetime'
  | 'uses'
  | 'late'
  | 'closed';

/** Each event's name, and what its listeners get. */
export interface PoolEvents<T> {
  create: { readonly resource: T };
  acquire: { readonly resource: T; readonly waitedMs: number };
  /** A loan has ended, in whatever way. */
  release: { readonly resource: T };
  destroy: { readonly resource: T; readonly reason: DestroyReason };
  leak: Holder;
  /** What a hook or another listener threw, or a `HookTimeoutError`. */
  error: unknown;
}

/** The second argument of an `error` listener. Each key is there only where it applies. */
export interface ErrorSource<T> {
  /** The hook that failed. */
  readonly hook?: HookTimeoutError['hook'];
  /** The resource that the hook, or the listener that failed, was called for. */
  readonly resource?: T;
}

/** `ResourcePool.on` has already matched the listener's type to its event. */
export type AnyListener = (payload: never, source: never) => unknown;

type Listener<T, Payload> = (payload: Payload, source?: ErrorSource<T>) => unknown;
type Listeners<T> = { [E in keyof PoolEvents<T>]: readonly Listener<T, PoolEvents<T>[E]>[] };

export class Events<T> {
  /** Each list is replaced, never changed, so listeners may come and go during an event. */
  readonly listeners: Listeners<T> = {
    create: [],
    acquire: [],
    release: [],
    destroy: [],
    leak: [],
    error: [],
  };
  readonly #inPoolContext: ContextRunner;

  constructor(inPoolContext: ContextRunner) {
    this.#inPoolContext = inPoolContext;
  }

  on(event: keyof PoolEvents<T>, listener: AnyListener): Guard<undefined> {
    if (!Object.hasOwn(this.listeners, event)) {
      const known = Object.keys(this.listeners).join(', ');
      throw new RangeError(`Unknown event "${event}"; the events are ${known}`);
    }
    checkFunction('listener', listener);
    // A wrapper of its own lets one function subscribe twice and unsubscribe once.
    const own: AnyListener = (...args) => listener(...args);
    const replace = (list: readonly unknown[]): void =>
      void Reflect.set(this.listeners, event, list);
    replace([...this.listeners[event], own]);
    // Listening for the pool's whole life is no mistake, so `trackGuards` does not list it.
    return untrack(defer(() => replace(this.listeners[event].filter((other) => other !== own))));
  }

  emit<E extends Exclude<keyof PoolEvents<T>, 'error'>>(event: E, payload: PoolEvents<T>[E]): void {
    const about: Holder | { readonly resource: T } = payload;
    const report = (error: unknown): void =>
      this.emitError(error, 'resource' in about ? { resource: about.resource } : {});
    for (const listener of this.listeners[event]) {
      attempt(() => this.#inPoolContext(() => listener(payload)), noop, report);
    }
  }

  /** What an `error` listener throws is dropped, since reporting it could go on for ever. */
  emitError(error: unknown, source: ErrorSource<T>): void {
    // `on('error', console.error)` must not print the resource.
    printAs(source, ({ hook }) => ({ hook }));
    for (const listener of this.listeners.error) {
      attempt(() => this.#inPoolContext(() => listener(error, source)), noop, noop);
    }
  }
}
