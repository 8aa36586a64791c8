import '../core/symbols.js';
import { checkFunction, checkKeys, checkNumber, DURATION } from '../core/checks.js';
import { checkWait, type WaitOptions } from '../core/wait.js';
import type { Guard } from '../guards/guard.js';
import { makeBasics } from './basics.js';
import { type PoolConfig, readConfig } from './config.js';
import { Engine } from './engine.js';
import { PoolClosedError } from './errors.js';
import type { PoolEvents } from './events.js';
import type { CreateResource, ResourceFactory, ValidateResource } from './factory.js';
import { readFactory } from './factory.js';
import { setInternals } from './internals.js';
import { distrust, type Lease } from './lease.js';
import { type CloseOptions, type CloseResult, Shutdown } from './shutdown.js';
import type { PoolStats } from './stats.js';

const CLOSE_TIMEOUT_MS = 30_000;

/** Lends a bounded set of resources, each to one holder at a time. */
export class ResourcePool<T> implements AsyncDisposable {
  readonly #engine: Engine<T>;
  #shutdown: Shutdown<T> | undefined;

  /**
   * Starts to fill `minSize` in the background.
   * @throws TypeError or RangeError for a bad or unknown option, or a bad factory.
   */
  constructor(config: PoolConfig, factory: ResourceFactory<T> | CreateResource<T>) {
    this.#engine = new Engine(makeBasics(readConfig(config), readFactory(factory)));
    const { basics, inventory } = this.#engine;
    setInternals(this, {
      settings: basics.settings,
      timers: basics.timers,
      reportError: (error) => basics.events.emit('error', error),
      markSuspect(resource) {
        for (const slot of inventory.live) if (slot.resource === resource) slot.suspect = true;
      },
    });
  }

  /**
   * Borrows a resource. Rejects with `AcquireTimeoutError`, `ResourceCreateError`,
   * `QueueFullError`, `PoolClosedError` or the signal's reason.
   */
  acquire(options?: WaitOptions): Promise<Lease<T>> {
    try {
      this.#admit(options);
      const { checkout } = this.#engine;
      const lease = checkout.takeReady();
      return lease === undefined ? checkout.wait(options) : Promise.resolve(lease);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Like `acquire`, but resolves to `undefined` where it would have to wait for another holder. */
  async tryAcquire(options?: WaitOptions): Promise<Lease<T> | undefined> {
    this.#admit(options);
    const { attempts, checkout } = this.#engine;
    return checkout.takeReady() ?? (checkout.spokenFor ? undefined : attempts.wait(options));
  }

  /** Borrows a resource for `work`. If that throws, the resource is validated before reuse. */
  async use<R>(work: (resource: T) => R, options?: WaitOptions): Promise<Awaited<R>> {
    checkFunction('work', work);
    const lease = await this.acquire(options);
    try {
      return await work(lease.resource);
    } catch (error) {
      distrust(lease);
      throw error;
    } finally {
      lease.cleanupNow();
    }
  }

  /** Resolves when `minSize` is filled. Rejects with `ResourceCreateError` if it cannot be. */
  async ready(options?: WaitOptions): Promise<void> {
    this.#admit(options);
    if (!this.#engine.isFilled) await this.#engine.readyLine.enter(options, undefined);
  }

  /** Sets the `validate` hook, in place of any other, and returns this pool. */
  withHealthChecker(check: ValidateResource<T>): this {
    checkFunction('check', check);
    this.#engine.basics.hooks.validator = check;
    this.#engine.upkeep.scheduleChecks();
    return this;
  }

  /** Validates every idle resource now, and resolves to the number removed. */
  async healthCheck(): Promise<number> {
    this.#admit(undefined);
    return this.#engine.basics.timers.holdDuring(this.#engine.upkeep.healthCheck());
  }

  /** Retires all that exist or are being created: idle ones now, lent ones on return. */
  invalidateAll(): void {
    const { inventory, supply } = this.#engine;
    inventory.condemnAll([...supply.creating, ...inventory.live], 'invalidateAll');
  }

  stats(): PoolStats {
    return this.#engine.stats();
  }

  /**
   * Listens to an event until the guard that it returns is disposed. What a listener throws or
   * rejects with goes to the `error` listeners, and harms nothing.
   */
  on<E extends keyof PoolEvents<T>>(
    event: E,
    listener: (payload: PoolEvents<T>[E]) => unknown,
  ): Guard<undefined> {
    return this.#engine.basics.events.on(event, listener);
  }

  /**
   * Turns new callers away, serves those in line, and resolves once every destroy has ended. At
   * the deadline it rejects who still waits and destroys what is still lent. A second call waits
   * for the first, and can bring the deadline forward by naming a `timeoutMs`.
   */
  async close(options: CloseOptions = {}): Promise<CloseResult> {
    checkKeys('options', options, ['timeoutMs']);
    checkNumber('timeoutMs', options.timeoutMs, DURATION);
    const timeoutMs = options.timeoutMs ?? (this.#shutdown ? Infinity : CLOSE_TIMEOUT_MS);
    this.#shutdown ??= new Shutdown(this.#engine);
    this.#shutdown.begin(timeoutMs);
    return this.#shutdown.done;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }

  #admit(options: WaitOptions | undefined): void {
    if (options !== undefined) checkWait(options);
    if (this.#shutdown !== undefined) throw new PoolClosedError();
  }
}
