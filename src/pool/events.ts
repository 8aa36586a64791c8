import { checkFunction } from '../core/checks.js';
import { printAs } from '../core/print.js';
import { attempt, noop } from '../core/sequence.js';
import type { ContextRunner } from '../core/timer.js';
import { defer, type Guard } from '../guards/guard.js';
import { untrack } from '../guards/tracking.js';
import type { ErrorSource, PoolEvents } from './api/events.js';
import type { PoolPolicy } from './policy.js';

/** A listener of any event. The signature of `ResourcePool.on` has matched it to its payload. */
export type AnyListener = (payload: never, source: never) => unknown;

type Listener<T, Payload> = (payload: Payload, source?: ErrorSource<T>) => unknown;
type Listeners<T> = { [E in keyof PoolEvents<T>]: readonly Listener<T, PoolEvents<T>[E]>[] };

/** Calls a pool's listeners and its policy, so that nothing they throw can disturb the pool. */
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
  readonly #policy: PoolPolicy<T>;

  constructor(inPoolContext: ContextRunner, policy: PoolPolicy<T>) {
    this.#inPoolContext = inPoolContext;
    this.#policy = policy;
  }

  on(event: keyof PoolEvents<T>, listener: AnyListener): Guard<undefined> {
    if (!Object.hasOwn(this.listeners, event)) {
      const known = Object.keys(this.listeners).join(', ');
      throw new RangeError(`Unknown event "${event}"; the events are ${known}`);
    }
    checkFunction('listener', listener);
    // Each subscription has its own wrapper. If one function subscribes twice, ending one of its
    // subscriptions then leaves the other.
    const subscription: AnyListener = (...args) => listener(...args);
    Reflect.set(this.listeners, event, [...this.listeners[event], subscription]);
    const unsubscribe = (): void => {
      const others = this.listeners[event].filter((other) => other !== subscription);
      Reflect.set(this.listeners, event, others);
    };
    // Listening for the pool's whole life is no mistake, so `trackGuards` does not list it.
    return untrack(defer(unsubscribe));
  }

  emit<E extends Exclude<keyof PoolEvents<T>, 'error'>>(event: E, payload: PoolEvents<T>[E]): void {
    for (const listener of this.listeners[event]) {
      // A leak keeps its resource out of logs, and so does an error from one of its listeners.
      this.#call(() => listener(payload), event === 'leak' ? {} : { resource: payload.resource });
    }
  }

  /** Makes `call`, which tells the policy of something that has happened to `resource`. */
  tellPolicy(resource: T, call: (policy: PoolPolicy<T>) => void): void {
    this.#call(() => call(this.#policy), { resource });
  }

  /** What an `error` listener throws is dropped, since reporting it could go on for ever. */
  emitError(error: unknown, source: ErrorSource<T>): void {
    // `on('error', console.error)` must not print the resource, which may hold a password.
    printAs(source, ({ hook }) => ({ hook }));
    const tellPolicy = (): void => this.#policy.onError?.(error, source);
    for (const listener of [tellPolicy, ...this.listeners.error]) {
      attempt(() => this.#inPoolContext(() => listener(error, source)), noop, noop);
    }
  }

  #call(listener: () => unknown, source: ErrorSource<T>): void {
    const report = (error: unknown): void => this.emitError(error, source);
    attempt(() => this.#inPoolContext(listener), noop, report);
  }
}
