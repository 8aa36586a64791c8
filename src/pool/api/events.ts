import type { Runner } from '../../core/timer.js';
import { checkFunction } from '../../core/checks.js';
import { attempt, noop } from '../../core/sequence.js';
import { defer, type Guard } from '../../guards/guard.js';
import { untrack } from '../../guards/tracking.js';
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

type Listeners<T> = {
  [Event in keyof PoolEvents<T>]: readonly ((payload: PoolEvents<T>[Event]) => unknown)[];
};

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
  readonly #inPoolContext: Runner;

  constructor(inPoolContext: Runner) {
    this.#inPoolContext = inPoolContext;
  }

  on<E extends keyof PoolEvents<T>>(
    event: E,
    listener: (payload: PoolEvents<T>[E]) => unknown,
  ): Guard<undefined> {
    if (!Object.hasOwn(this.listeners, event)) {
      const known = Object.keys(this.listeners).join(', ');
      throw new RangeError(`Unknown event "${event}"; the events are ${known}`);
    }
    checkFunction('listener', listener);
    // A wrapper of its own lets one function subscribe twice and unsubscribe once.
    const own = (payload: PoolEvents<T>[E]): unknown => listener(payload);
    const replace = (list: readonly unknown[]): void =>
      void Reflect.set(this.listeners, event, list);
    replace([...this.listeners[event], own]);
    // Listening for the pool's whole life is no mistake, so `trackGuards` does not list it.
    return untrack(defer(() => replace(this.listeners[event].filter((other) => other !== own))));
  }

  emit<E extends keyof PoolEvents<T>>(event: E, payload: PoolEvents<T>[E]): void {
    for (const listener of this.listeners[event]) {
      const report = event === 'error' ? noop : (error: unknown) => this.emit('error', error);
      attempt(() => this.#inPoolContext(() => listener(payload)), noop, report);
    }
  }
}
