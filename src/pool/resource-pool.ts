import { checkFunction, checkKeys, checkNumber, DURATION } from '../core/checks.js';
import { cleanupObserver } from '../core/cleanup-observer.js';
import { lockObserver } from '../core/lock-observer.js';
import { printAs } from '../core/print.js';
import { addStringTag, aliasDisposeKeys } from '../core/symbols.js';
import { checkWait, type WaitOptions } from '../core/wait.js';
import type { Guard } from '../guards/guard.js';
import type { PublicFunction } from '../guards/stack.js';
import {
  type AcquireOptions,
  checkAcquire,
  type PoolConfig,
  readConfig,
  type ResizeOptions,
  resizeSettings,
} from './api/config.js';
import { PoolClosedError } from './api/errors.js';
import type { ErrorSource, PoolEvents } from './api/events.js';
import {
  type CreateResource,
  readFactory,
  type ResourceFactory,
  type ValidateResource,
} from './api/factory.js';
import type { PoolStats } from './api/stats.js';
import type { AnyListener } from './events.js';
import { setInternals } from './internals.js';
import { loanSignal, rejectIfAborted, runUntilAborted } from './lending/discard-on-abort.js';
import { Lease } from './lending/lease.js';
import { PoolParts } from './parts.js';
import type { PoolPolicy } from './policy.js';
import { type CloseOptions, type CloseResult, Shutdown } from './upkeep/shutdown.js';

const CLOSE_TIMEOUT_MS = 30_000;

/**
 * Shares a limited number of resources, such as connections or threads, among many callers. It
 * creates them when they are needed, lends each to one holder at a time, and queues the other
 * callers.
 *
 * @example
 * ```ts
 * import { ResourcePool } from 'foundation-utils';
 * declare function connect(): Promise<{ ping(): Promise<void>; close(): void }>;
 *
 * await using pool = new ResourcePool(
 *   { maxSize: 4 },
 *   { create: () => connect(), destroy: (connection) => connection.close() },
 * );
 * await pool.use((connection) => connection.ping());
 * ```
 */
export class ResourcePool<T> implements AsyncDisposable {
  /**
   * @internal Written out so that `console.log` still shows it after a minifier renames the class.
   */
  static readonly name: string = 'ResourcePool';
  readonly #parts: PoolParts<T>;
  #shutdown: Shutdown<T> | undefined;

  static {
    addStringTag(this.prototype);
    aliasDisposeKeys(this.prototype);
    printAs(this.prototype, (pool) => {
      return { name: pool.#parts.settings.name, isClosed: pool.isClosed, ...pool.stats() };
    });
  }

  /**
   * Makes a pool, and starts to fill `minSize` in the background. `factory` is an object of hooks,
   * or just the `create` function.
   * @throws TypeError or RangeError for a bad or unknown option, or a bad factory.
   */
  constructor(config: PoolConfig, factory: ResourceFactory<T> | CreateResource<T>);
  /** @internal */
  constructor(config: PoolConfig, factory: ResourceFactory<T>, policy: PoolPolicy<T>);
  constructor(
    config: PoolConfig,
    factory: ResourceFactory<T> | CreateResource<T>,
    policy: PoolPolicy<T> = {},
  ) {
    const settings = readConfig(config, policy.keptSize);
    this.#parts = new PoolParts(settings, readFactory(factory), policy);
    const { checkout, creator, events, healthChecks, inventory, timers } = this.#parts;
    setInternals<T>({
      pool: this,
      settings,
      timers,
      reportError: (error, resource) => events.emitError(error, { resource }),
      markSuspect: (resource) => inventory.markSuspect(resource),
      isSparingWaiters: () => Boolean(policy.waitersToSpare?.()),
      allowLongLoan: (resource) => checkout.leaks?.excuse(resource),
    });
    healthChecks.start();
    creator.replenish();
  }

  /** Whether `close` has been called. The closing may still be under way. */
  get isClosed(): boolean {
    return this.#shutdown !== undefined;
  }

  /**
   * Borrows a resource, and resolves to a lease that gives it back when it is disposed.
   *
   * Rejects with `AcquireTimeoutError`, `ResourceCreateError`, `QueueFullError`, `PoolClosedError`
   * or the signal's reason.
   *
   * @example
   * ```ts
   * import { ResourcePool } from 'foundation-utils';
   *
   * await using pool = new ResourcePool({ maxSize: 4 }, () => new Uint8Array(2 ** 20));
   * using lease = await pool.acquire({ timeoutMs: 1000 });
   * lease.resource.fill(0);
   * ```
   */
  acquire(options?: AcquireOptions): Promise<Lease<T>> {
    try {
      if (options !== undefined) checkAcquire(options);
      this.#checkOpen();
      const lease = this.#parts.checkout.acquire(options, PUBLIC_METHODS.acquire);
      const signal = loanSignal(options);
      return signal === undefined ? lease : rejectIfAborted(lease, signal);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Borrows a resource as `acquire` does, but resolves to `undefined` instead of waiting for
   * another holder. It does wait for a create or a validation.
   */
  async tryAcquire(options?: AcquireOptions): Promise<Lease<T> | undefined> {
    if (options !== undefined) checkAcquire(options);
    this.#checkOpen();
    const lease = this.#parts.checkout.tryAcquire(options, PUBLIC_METHODS.tryAcquire);
    const signal = loanSignal(options);
    return signal === undefined ? lease : rejectIfAborted(lease, signal);
  }

  /**
   * Borrows a resource, calls `work` with it, gives it back, and resolves to the work's result.
   *
   * If the work throws, the pool may destroy the resource or validate it before its next loan: see
   * `discardOnError`. With `discardOnAbort`, an abort rejects with the signal's reason at once,
   * without waiting for the work.
   *
   * @example
   * ```ts
   * import type { ResourcePool } from 'foundation-utils';
   * declare const pool: ResourcePool<{ get(key: string): Promise<string> }>;
   *
   * const greeting = await pool.use((client) => client.get('greeting'), { timeoutMs: 1000 });
   * ```
   */
  async use<R>(work: (resource: T) => R, options?: AcquireOptions): Promise<Awaited<R>> {
    checkFunction('work', work);
    const lease = await this.acquire(options);
    const signal = loanSignal(options);
    signal?.throwIfAborted();
    const { resource } = lease;
    try {
      const result = await (signal ? runUntilAborted(work, resource, signal) : work(resource));
      Lease.reportSuccess(lease);
      return result;
    } catch (error) {
      Lease.reportFailure(lease, error);
      throw error;
    } finally {
      lease.cleanupNow();
    }
  }

  /**
   * Waits until the pool has `minSize` resources. Rejects with `ResourceCreateError` if it cannot
   * make them.
   */
  async ready(options?: WaitOptions): Promise<void> {
    if (options !== undefined) checkWait(options);
    this.#checkOpen();
    const { creator } = this.#parts;
    if (creator.hasMinimum) return;
    const filled = creator.readyQueue.enter(options, undefined);
    creator.onCallerQueued();
    creator.replenish();
    await filled;
  }

  /** Sets the `validate` hook, in place of any other, and returns this pool. */
  withHealthChecker(check: ValidateResource<T>): this {
    checkFunction('check', check);
    this.#parts.hooks.replaceValidator(check);
    this.#parts.healthChecks.start();
    return this;
  }

  /** Validates every idle resource now, and resolves to the number removed. */
  async healthCheck(): Promise<number> {
    this.#checkOpen();
    return this.#parts.timers.keepAliveDuring(this.#parts.healthChecks.run());
  }

  /**
   * Replaces every resource, as after a change of credentials. Idle ones are destroyed now, and the
   * others once they are returned or created.
   */
  invalidateAll(): void {
    const { inventory, creator } = this.#parts;
    inventory.retireAll([...creator.creating, ...inventory.live], 'invalidateAll');
  }

  /**
   * Changes `maxSize`, `minSize` or both. Growing serves waiters. Shrinking destroys surplus idle
   * resources now and lent ones on return, and lends nothing while `maxSize` or more are lent.
   * @throws TypeError or RangeError for a bad number, or PoolClosedError. Nothing is then changed.
   */
  resize(options: ResizeOptions): void {
    this.#checkOpen();
    const { checkout, creator, eviction, settings } = this.#parts;
    const { maxSize } = settings;
    resizeSettings(settings, options);
    if (settings.maxSize < maxSize) lockObserver?.onShrunk(checkout);
    eviction.applyLimits();
    if (checkout.lentCount >= settings.maxSize) checkout.tryWaits.giveUp();
    creator.resolveReady();
    creator.replenish();
  }

  /** Gives the pool's counts and limits at this moment, as plain data. */
  stats(): PoolStats {
    return this.#parts.diagnostics.stats();
  }

  /**
   * Listens to an event until the guard that it returns is disposed. What a listener throws or
   * rejects with goes to the `error` listeners, and does not affect the pool. An `error` listener's
   * second argument names the hook and the resource that the error came from.
   */
  on(
    event: 'error',
    // `& object` accepts the same listeners, but has the compiler compare this signature loosely.
    // A subclass can then override `on` with only the generic signature below.
    listener: ((error: unknown, source: ErrorSource<T>) => unknown) & object,
  ): Guard<undefined>;
  /** Listens to one of the {@link PoolEvents} until the guard that it returns is disposed. */
  on<E extends keyof PoolEvents<T>>(
    event: E,
    listener: (payload: PoolEvents<T>[E]) => unknown,
  ): Guard<undefined>;
  on(event: keyof PoolEvents<T>, listener: AnyListener): Guard<undefined> {
    const subscription = this.#parts.events.on(event, listener);
    if (event === 'release') this.#parts.checkout.timeOpenLoans();
    return subscription;
  }

  /**
   * Closes the pool. It refuses new callers, serves the queue, and resolves once every resource has
   * been destroyed.
   *
   * At the deadline it rejects the callers still queued and destroys what is still lent. A second
   * call waits for the first, and can bring the deadline forward by naming a `timeoutMs`.
   */
  async close(options: CloseOptions = {}): Promise<CloseResult> {
    checkKeys('options', options, ['timeoutMs']);
    checkNumber('timeoutMs', options.timeoutMs, DURATION);
    const timeoutMs = options.timeoutMs ?? (this.#shutdown ? Infinity : CLOSE_TIMEOUT_MS);
    this.#parts.timers.refresh();
    this.#shutdown ??= new Shutdown(this.#parts);
    this.#shutdown.begin(timeoutMs);
    cleanupObserver?.(this.#parts.checkout.label, this.#shutdown.done);
    return this.#shutdown.done;
  }

  /** Closes the pool with the default deadline. `await using` calls it. */
  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }

  /** Throws if the pool is closed. It also lets the timers follow a test that has faked them. */
  #checkOpen(): void {
    if (this.isClosed) throw new PoolClosedError(undefined, this.#parts.settings.name);
    this.#parts.timers.refresh();
  }
}

/**
 * In a bundle, a captured stack is cut at one of these methods, so that it starts at the caller.
 */
const PUBLIC_METHODS: Record<'acquire' | 'tryAcquire', PublicFunction> = ResourcePool.prototype;
