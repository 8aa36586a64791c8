import { captureContext } from '../context/storage.js';
import { checkFunction, checkKeys, checkNumber, DURATION } from '../core/checks.js';
import { lockObserver } from '../core/lock-observer.js';
import { printAs } from '../core/print.js';
import { aliasDisposeKeys } from '../core/symbols.js';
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
  type Settings,
} from './api/config.js';
import { PoolClosedError } from './api/errors.js';
import { type AnyListener, type ErrorSource, Events, type PoolEvents } from './api/events.js';
import {
  type CreateResource,
  readFactory,
  type ResourceFactory,
  type ValidateResource,
} from './api/factory.js';
import type { PoolStats } from './api/stats.js';
import { Diagnostics } from './diagnostics.js';
import { setInternals } from './internals.js';
import { Checkout } from './lending/checkout.js';
import { loanSignal, unlessAborted, untilAborted } from './lending/discard-on-abort.js';
import type { Lease } from './lending/lease.js';
import { Creator } from './lifecycle/creator.js';
import { Hooks } from './lifecycle/hooks.js';
import { Inventory } from './lifecycle/inventory.js';
import { TimerGroup } from './timer-group.js';
import { Eviction } from './upkeep/eviction.js';
import { HealthChecks } from './upkeep/health-checks.js';
import { type CloseOptions, type CloseResult, Shutdown } from './upkeep/shutdown.js';

const CLOSE_TIMEOUT_MS = 30_000;

/** Makes a pool's parts. Each uses only those made before it, and the three callbacks. */
function wire<T>(settings: Settings, factory: ResourceFactory<T>) {
  const replenish = (): void => creator.replenish();
  const timeoutError = (timeoutMs: number): Error => diagnostics.timeoutError(timeoutMs);
  // When one resource hangs its neighbours often do, so check them together, not one per caller.
  const onValidateTimeout = (): void => healthChecks.runInBackground();

  const inPoolContext = captureContext();
  const timers = new TimerGroup(inPoolContext);
  const events = new Events<T>(inPoolContext);
  // Spreads come last: V8 reads an object that starts with one more slowly, by 5% of a checkout.
  const services = { settings, inPoolContext, timers, events };
  const hooks = new Hooks(factory, { onValidateTimeout, ...services });
  const inventory = new Inventory({ hooks, replenish, ...services });
  const core = { hooks, inventory, ...services };
  const checkout = new Checkout({ replenish, timeoutError, ...core });
  const eviction = new Eviction(core);
  const healthChecks = new HealthChecks({ checkout, ...core });
  const creator = new Creator({ checkout, eviction, timeoutError, ...core });
  const diagnostics = new Diagnostics({ checkout, creator, ...core });
  return { checkout, eviction, healthChecks, creator, diagnostics, ...core };
}

/** Lends a bounded set of resources, each to one holder at a time. */
export class ResourcePool<T> implements AsyncDisposable {
  /** @internal Survives minifying. */
  static readonly name: string = 'ResourcePool';
  readonly #parts: ReturnType<typeof wire<T>>;
  #shutdown: Shutdown<T> | undefined;

  static {
    aliasDisposeKeys(this.prototype);
    printAs(this.prototype, (pool) => {
      return { name: pool.#parts.settings.name, isClosed: pool.isClosed, ...pool.stats() };
    });
  }

  /**
   * Starts to fill `minSize` in the background.
   * @throws TypeError or RangeError for a bad or unknown option, or a bad factory.
   */
  constructor(config: PoolConfig, factory: ResourceFactory<T> | CreateResource<T>) {
    this.#parts = wire(readConfig(config), readFactory(factory));
    const { checkout, creator, events, healthChecks, hooks, inventory, settings, timers } =
      this.#parts;
    setInternals<T>(this, {
      settings,
      timers,
      reportError: (error, resource) => events.emitError(error, { resource }),
      markSuspect: (resource) => inventory.markSuspect(resource),
      watchLoans: (watcher) => void checkout.watchers.push(watcher),
      resetOnlyIf: (isNeeded) => void (hooks.needsReset = isNeeded),
      failWaiters: (cause) => checkout.queue.rejectAll(() => creator.error(cause)),
      attemptPerCaller: (failsCaller) => void (creator.failsCaller = failsCaller),
    });
    healthChecks.schedule();
    creator.replenish();
  }

  /** True from the call to `close`, though it may not have ended. */
  get isClosed(): boolean {
    return this.#shutdown !== undefined;
  }

  /**
   * Borrows a resource. Rejects with `AcquireTimeoutError`, `ResourceCreateError`,
   * `QueueFullError`, `PoolClosedError` or the signal's reason.
   */
  acquire(options?: AcquireOptions): Promise<Lease<T>> {
    try {
      if (options !== undefined) checkAcquire(options);
      this.#admit();
      const lease = this.#parts.checkout.acquire(options, PUBLIC_METHODS.acquire);
      const signal = loanSignal(options);
      return signal === undefined ? lease : unlessAborted(lease, signal);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Like `acquire`, but resolves to `undefined` where it would have to wait for another holder. */
  async tryAcquire(options?: AcquireOptions): Promise<Lease<T> | undefined> {
    if (options !== undefined) checkAcquire(options);
    this.#admit();
    const lease = this.#parts.checkout.tryAcquire(options, PUBLIC_METHODS.tryAcquire);
    const signal = loanSignal(options);
    return signal === undefined ? lease : unlessAborted(lease, signal);
  }

  /**
   * Borrows a resource for `work`. If that throws, the resource is validated before reuse. With
   * `discardOnAbort`, an abort rejects with the signal's reason at once, and does not await `work`.
   */
  async use<R>(work: (resource: T) => R, options?: AcquireOptions): Promise<Awaited<R>> {
    checkFunction('work', work);
    const lease = await this.acquire(options);
    const signal = loanSignal(options);
    signal?.throwIfAborted();
    const { resource } = lease;
    try {
      return await (signal ? untilAborted(work, resource, signal) : work(resource));
    } catch (error) {
      this.#parts.inventory.markSuspect(resource);
      throw error;
    } finally {
      lease.cleanupNow();
    }
  }

  /** Resolves when `minSize` is filled. Rejects with `ResourceCreateError` if it cannot be. */
  async ready(options?: WaitOptions): Promise<void> {
    if (options !== undefined) checkWait(options);
    this.#admit();
    const { creator } = this.#parts;
    if (!creator.hasMinimum) await creator.readyQueue.enter(options, undefined);
  }

  /** Sets the `validate` hook, in place of any other, and returns this pool. */
  withHealthChecker(check: ValidateResource<T>): this {
    checkFunction('check', check);
    this.#parts.hooks.validator = check;
    this.#parts.healthChecks.schedule();
    return this;
  }

  /** Validates every idle resource now, and resolves to the number removed. */
  async healthCheck(): Promise<number> {
    this.#admit();
    return this.#parts.timers.keepAliveDuring(this.#parts.healthChecks.run());
  }

  /** Retires all that exist or are being created: idle ones now, lent ones on return. */
  invalidateAll(): void {
    const { inventory, creator } = this.#parts;
    inventory.retireAll([...creator.creating, ...inventory.live], 'invalidateAll');
  }

  /**
   * Changes either limit, or both at once. Growing serves waiters. Shrinking destroys idle
   * resources now and lent ones on return, and lends nothing while `maxSize` or more are lent.
   * @throws TypeError or RangeError for a bad number, or PoolClosedError, and changes nothing.
   */
  resize(options: ResizeOptions): void {
    this.#admit();
    const { checkout, creator, eviction, settings } = this.#parts;
    const { maxSize } = settings;
    resizeSettings(settings, options);
    if (settings.maxSize < maxSize) lockObserver?.onShrunk(checkout);
    eviction.applyLimits();
    if (checkout.lent >= settings.maxSize) checkout.tryWaits.giveUp();
    creator.resolveReady();
    creator.replenish();
  }

  /** The pool at this moment, as plain data. */
  stats(): PoolStats {
    return this.#parts.diagnostics.stats();
  }

  /**
   * Listens to an event until the guard that it returns is disposed. What a listener throws or
   * rejects with goes to the `error` listeners, and harms nothing. Those are also told the hook and
   * the resource that an error came from.
   */
  on(
    event: 'error',
    // As an intersection, it lets a subclass override `on` with the next signature alone.
    listener: ((error: unknown, source: ErrorSource<T>) => unknown) & object,
  ): Guard<undefined>;
  on<E extends keyof PoolEvents<T>>(
    event: E,
    listener: (payload: PoolEvents<T>[E]) => unknown,
  ): Guard<undefined>;
  on(event: keyof PoolEvents<T>, listener: AnyListener): Guard<undefined> {
    return this.#parts.events.on(event, listener);
  }

  /**
   * Refuses new callers, serves the queue, and resolves once every destroy has ended. At the
   * deadline it rejects the callers still queued and destroys what is still lent. A second call
   * waits for the first, and can bring the deadline forward by naming a `timeoutMs`.
   */
  async close(options: CloseOptions = {}): Promise<CloseResult> {
    checkKeys('options', options, ['timeoutMs']);
    checkNumber('timeoutMs', options.timeoutMs, DURATION);
    const timeoutMs = options.timeoutMs ?? (this.#shutdown ? Infinity : CLOSE_TIMEOUT_MS);
    this.#parts.timers.refresh();
    this.#shutdown ??= new Shutdown(this.#parts);
    this.#shutdown.begin(timeoutMs);
    return this.#shutdown.done;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }

  /** Starts each call that needs an open pool. */
  #admit(): void {
    if (this.isClosed) throw new PoolClosedError(undefined, this.#parts.settings.name);
    this.#parts.timers.refresh();
  }
}

/** Where a captured stack is cut in a bundle, so that it starts at the caller. */
const PUBLIC_METHODS: Record<'acquire' | 'tryAcquire', PublicFunction> = ResourcePool.prototype;
