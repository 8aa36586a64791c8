import pLimit, { type LimitFunction } from 'p-limit';
import { now } from '../../core/clock.js';
import type { Timer } from '../../core/timer.js';
import { WaitQueue } from '../../core/queue/wait-queue.js';
import { ResourceCreateError, withPoolName } from '../api/errors.js';
import type { ErrorSource } from '../api/events.js';
import type { Checkout } from '../lending/checkout.js';
import { rejectAllOnceEmpty } from '../policy.js';
import type { Eviction } from '../upkeep/eviction.js';
import { Backoff } from './backoff.js';
import { Churn } from './churn.js';
import type { CoreParts } from './inventory.js';
import type { Slot } from './slot.js';

interface Parts<T> extends CoreParts<T> {
  readonly checkout: Checkout<T>;
  readonly eviction: Eviction<T>;
  timeoutError(timeoutMs: number): Error;
}

/**
 * The one place where resources are made. A new resource goes to whoever is first in the queue by
 * then, not to the caller who caused its create. So if that caller leaves, nothing is orphaned.
 */
export class Creator<T> {
  readonly backoff = new Backoff();
  /** Slots whose create has started. */
  readonly creating = new Set<Slot<T>>();
  /** Callers of `ready`. */
  readonly readyQueue: WaitQueue<void>;
  /** Creates that have been requested and have not ended, including those that have yet to start. */
  pending = 0;
  /** Set at a close's deadline: no create starts after it. */
  stopped = false;
  /** Those of `pending` whose hook has not been called. */
  #unstarted = 0;
  readonly #churn = new Churn();
  readonly #retry: Timer;
  readonly #limit: LimitFunction;
  readonly #parts: Parts<T>;

  constructor(parts: Parts<T>) {
    this.#parts = parts;
    this.#retry = parts.timers.timer(() => this.replenish());
    this.#limit = pLimit(parts.settings.maxConcurrentCreates);
    this.readyQueue = new WaitQueue({
      timeoutMs: Infinity,
      timer: (callback) => parts.timers.timer(callback),
      timeoutError: (timeoutMs) => parts.timeoutError(timeoutMs),
      onOccupied: (occupied) => parts.timers.keepAlive(occupied),
    });
  }

  get hasMinimum(): boolean {
    return this.#parts.inventory.live.size >= this.#parts.settings.minSize;
  }

  /** The `creating` of the stats. A requested create counts at once, up to `maxConcurrentCreates`. */
  get inFlight(): number {
    return Math.min(this.creating.size + this.#unstarted, this.#limit.concurrency);
  }

  resolveReady(): void {
    while (this.hasMinimum && this.readyQueue.size > 0) this.readyQueue.shift()?.resolve();
  }

  /** Requests the creates that the queue and `minSize` need. After a failure, one per backoff delay. */
  replenish(): void {
    if (this.#parts.inventory.live.size < this.#parts.settings.maxSize) this.#requestShortfall();
  }

  #requestShortfall(): void {
    const { inventory, inPoolContext } = this.#parts;
    if (this.pending === 0) this.backoff.forgetIfOld();
    const pausedUntil = this.#churn.pausedUntil;
    if (pausedUntil !== undefined) this.#retry.fireBy(pausedUntil);
    while (this.#shortfall() > this.pending && inventory.spare > 0 && this.#mayTry()) {
      void inPoolContext(() => this.#request());
    }
  }

  /** How many more resources the pool needs, whether or not their creates have been requested. */
  #shortfall(): number {
    const { checkout, inventory, settings } = this.#parts;
    const paused = inventory.closing || this.#churn.pausedUntil !== undefined;
    return Math.max(checkout.unserved, paused ? 0 : settings.minSize - inventory.live.size);
  }

  /** Whether the backoff allows a create now. If not, it has `replenish` called when it will. */
  #mayTry(): boolean {
    const { backoff } = this;
    if (backoff.failures === 0) return true;
    const { checkout, policy, settings } = this.#parts;
    // A caller who comes after the waiters were rejected should get a fresh answer soon.
    const urgent =
      backoff.failures >= settings.createAttempts &&
      checkout.queue.size > 0 &&
      !this.#hasLiveResource();
    if (urgent && policy.retriesAtOnce) return true;
    const due = backoff.nextTry(urgent);
    const allowed = now() >= due;
    if (allowed) backoff.restart();
    else this.#retry.fireBy(due);
    return allowed;
  }

  async #request(): Promise<void> {
    const { inventory } = this.#parts;
    const { failures } = this.backoff;
    const waitsForLimiter = this.pending >= this.#limit.concurrency;
    this.pending++;
    this.#unstarted++;
    const slot = await inventory.reserve();
    await this.#limit(() => {
      this.#unstarted--;
      // Things may have changed since the request. A close does not drop a create that was only a
      // few microtasks from starting, because to the user that create had already begun.
      const mayBeDropped = waitsForLimiter || !inventory.closing;
      const isUnneeded = mayBeDropped && this.pending > this.#shortfall();
      const isForbidden = this.stopped || this.backoff.failures > failures || inventory.spare < 0;
      if (!isUnneeded && !isForbidden) return this.#create(slot);
      this.pending--;
      return inventory.free(slot);
    });
  }

  async #create(slot: Slot<T>): Promise<void> {
    const { checkout, hooks, inventory, inPoolContext } = this.#parts;
    const { failures } = this.backoff;
    // Each create that is already under way is for one of the first unserved waiters.
    const inContext = checkout.contextOfUnserved(this.creating.size) ?? inPoolContext;
    const onLate = (resource: T): void => inventory.destroyLate(resource);
    let noteDeath: (() => void) | undefined;
    const invalidate = (): void => {
      if (slot.state !== 'gone' && slot.retired === undefined) noteDeath?.();
      inventory.retire(slot, 'invalidated');
    };
    this.creating.add(slot);
    try {
      const resource = await hooks.create(slot, inContext, invalidate, onLate);
      this.creating.delete(slot);
      noteDeath = this.#churn.watch();
      this.#deliver(slot, resource, failures);
    } catch (error) {
      this.creating.delete(slot);
      this.#fail(failures, error, { hook: 'create' });
      this.pending--;
      inventory.free(slot);
    }
  }

  #deliver(slot: Slot<T>, resource: T, failuresAtStart: number): void {
    const { checkout, eviction, inventory, settings } = this.#parts;
    inventory.fill(slot, resource);
    // If a resource that is dead on arrival counted as a success, the pool would replace it at once,
    // again and again. So it counts as a failed create, and the backoff applies.
    if (slot.retired === 'invalidated') {
      const message = withPoolName(settings.name, 'The resource was invalidated as it was created');
      this.#fail(failuresAtStart, new Error(message), { hook: 'create', resource });
    } else {
      this.backoff.succeed();
    }
    this.pending--;
    if (slot.retired === undefined) {
      eviction.track(slot);
      this.resolveReady();
    }
    checkout.dispatch(slot);
    this.replenish();
  }

  #fail(failuresAtStart: number, cause: unknown, source: ErrorSource<T>): void {
    const { checkout, events, policy, settings } = this.#parts;
    this.backoff.fail(failuresAtStart, cause);
    const { failures } = this.backoff;
    const failure = {
      cause,
      isOutOfAttempts: failures >= settings.createAttempts,
      hasLiveResource: this.#hasLiveResource(),
    };
    const error = (): Error => new ResourceCreateError(failures, cause, settings.name);
    if (failure.hasLiveResource) checkout.tryWaits.giveUp();
    if (failure.isOutOfAttempts) this.readyQueue.rejectAll(error);
    const rejected = policy.waitersToReject?.(failure) ?? rejectAllOnceEmpty(failure);
    if (rejected === 'all') checkout.queue.rejectAll(error);
    if (rejected === 'first') checkout.queue.shift()?.fail(error());
    events.emitError(cause, source);
  }

  /** Whether any resource is worth waiting for. One that has been invalidated is not. */
  #hasLiveResource(): boolean {
    for (const slot of this.#parts.inventory.live) if (slot.retired !== 'invalidated') return true;
    return false;
  }
}
