import pLimit, { type LimitFunction } from 'p-limit';
import { isError } from '../../core/checks.js';
import { now } from '../../core/clock.js';
import type { Timer } from '../../core/timer.js';
import { WaitQueue } from '../../core/queue/wait-queue.js';
import { ResourceCreateError, withPoolName } from '../api/errors.js';
import type { Checkout } from '../lending/checkout.js';
import { rejectAllOnceEmpty } from '../policy.js';
import type { Eviction } from '../upkeep/eviction.js';
import { Churn } from './churn.js';
import type { CoreParts } from './inventory.js';
import { type Demand, Retries } from './retries.js';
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
  readonly retries: Retries<T>;
  /** Slots whose create has started. */
  readonly creating = new Set<Slot<T>>();
  /** Callers of `ready`. */
  readonly readyQueue: WaitQueue<void>;
  /**
   * Creates that have been requested and have not ended, including those that have yet to start.
   */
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
    this.retries = new Retries(parts);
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

  /**
   * The figure that `stats()` gives as `creating`. A requested create counts at once, up to
   * `maxConcurrentCreates`.
   */
  get inFlight(): number {
    return Math.min(this.creating.size + this.#unstarted, this.#limit.concurrency);
  }

  resolveReady(): void {
    while (this.hasMinimum && this.readyQueue.size > 0) this.readyQueue.shift()?.resolve();
  }

  /** Call it before `replenish`, when a caller of `acquire` or `ready` has begun to wait. */
  onCallerQueued(): void {
    if (this.retries.isHalted) this.retries.resume(this.#hasLiveResource());
  }

  /**
   * Requests the creates that the queue and `minSize` need. After a failure, it requests only one
   * in each backoff delay.
   */
  replenish(): void {
    const { inventory, membership, settings } = this.#parts;
    if (inventory.live.size < settings.maxSize) this.#requestShortfall();
    // Even a full pool tells its group, since the end of its create may let another pool start one.
    membership?.ask();
  }

  #requestShortfall(): void {
    const { checkout, membership } = this.#parts;
    if (this.retries.isHalted) {
      // The resources that these callers were waiting for may have gone since the halt.
      if (!this.#hasLiveResource()) checkout.queue.rejectAll(() => this.#createError());
      return;
    }
    // Below its minimum the pool is still retrying, however long ago its last try was.
    if (this.pending === 0 && this.hasMinimum) this.retries.forgetIfOld();
    const pausedUntil = this.#churn.pausedUntil;
    if (pausedUntil !== undefined) this.#retry.fireBy(pausedUntil);
    // In a group, it is the group that calls `requestOne`.
    if (membership !== undefined) return;
    while (this.wanted() > 0) this.requestOne();
  }

  /**
   * How many creates the pool would request now. If the backoff is what holds one back, it has
   * `replenish` called when that ends.
   */
  wanted(): number {
    const count = Math.min(this.#shortfall() - this.pending, this.#parts.inventory.spare);
    if (count <= 0) return 0;
    if (this.retries.failures === 0) return count;
    const due = this.retries.nextTry(this.#demand());
    if (now() >= due) return 1;
    this.#retry.fireBy(due);
    return 0;
  }

  /** Call it only while {@link wanted} is above 0. */
  requestOne(): void {
    this.retries.onCreateRequested();
    void this.#parts.inPoolContext(() => this.#request());
  }

  /** How many more resources the pool needs, whether or not their creates have been requested. */
  #shortfall(): number {
    const { checkout, inventory, settings } = this.#parts;
    const paused = inventory.closing || this.#churn.pausedUntil !== undefined;
    return Math.max(checkout.unserved, paused ? 0 : settings.minSize - inventory.live.size);
  }

  #demand(): Demand {
    const { queue } = this.#parts.checkout;
    if (queue.size === 0) return this.readyQueue.size > 0 ? 'waiter' : 'nobody';
    return this.retries.isOutOfAttempts && !this.#hasLiveResource() ? 'urgent' : 'waiter';
  }

  async #request(): Promise<void> {
    const { inventory } = this.#parts;
    const { failures } = this.retries;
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
      const hasFailedSince = this.retries.failures > failures || this.retries.isHalted;
      const isForbidden = this.stopped || hasFailedSince || inventory.spare < 0;
      if (!isUnneeded && !isForbidden) return this.#create(slot);
      this.#endRequest();
      return inventory.free(slot);
    });
  }

  async #create(slot: Slot<T>): Promise<void> {
    const { checkout, events, hooks, inventory, inPoolContext } = this.#parts;
    const { failures } = this.retries;
    const startedAt = now();
    // Each create that is already under way is for one of the first unserved waiters.
    const inContext = checkout.contextOfUnserved(this.creating.size) ?? inPoolContext;
    const onLate = (resource: T): void => inventory.destroyLate(resource, now() - startedAt);
    let noteDeath: (() => void) | undefined;
    /** The latest error that was given to `invalidate`. */
    let reported: Error | undefined;
    const invalidate = (error?: unknown): void => {
      if (slot.state !== 'gone' && slot.retired === undefined) noteDeath?.();
      inventory.retire(slot, 'invalidated');
      if (!isError(error) || error === reported) return;
      reported = error;
      const hasArrived = noteDeath !== undefined;
      events.emitError(error, hasArrived ? { resource: slot.resource } : { hook: 'create' });
    };
    this.creating.add(slot);
    try {
      const resource = await hooks.create(slot, inContext, invalidate, onLate);
      this.creating.delete(slot);
      noteDeath = this.#churn.watch();
      inventory.fill(slot, resource, now() - startedAt);
      this.#deliver(slot, failures, reported);
    } catch (error) {
      this.creating.delete(slot);
      this.#fail(failures, error);
      if (reported === undefined || error !== reported) events.emitError(error, { hook: 'create' });
      this.#endRequest();
      inventory.free(slot);
    }
  }

  /** `deathCause` is the error that `invalidate` has been given for this resource, if any. */
  #deliver(slot: Slot<T>, failuresAtStart: number, deathCause: Error | undefined): void {
    const { checkout, events, eviction, settings } = this.#parts;
    // If a resource that is dead on arrival counted as a success, the pool would replace it at
    // once, again and again. So it counts as a failed create, and the backoff applies.
    if (slot.retired === 'invalidated') {
      const message = withPoolName(settings.name, 'The resource was invalidated as it was created');
      const cause = deathCause ?? new Error(message);
      this.#fail(failuresAtStart, cause);
      if (deathCause === undefined) {
        events.emitError(cause, { hook: 'create', resource: slot.resource });
      }
    } else {
      this.retries.onSuccess();
    }
    this.#endRequest();
    if (slot.retired === undefined) {
      eviction.track(slot);
      this.resolveReady();
    }
    checkout.dispatch(slot);
    this.replenish();
  }

  #endRequest(): void {
    this.pending--;
    this.#parts.membership?.onCreateEnded();
  }

  /** Counts a failed create, and rejects those who should wait no longer. */
  #fail(failuresAtStart: number, cause: unknown): void {
    const { checkout, policy } = this.#parts;
    this.retries.onFailure(failuresAtStart, cause);
    const { hasMadeEveryAttempt, isHalted, isOutOfAttempts } = this.retries;
    const failure = { cause, isOutOfAttempts, hasLiveResource: this.#hasLiveResource() };
    const error = (): Error => this.#createError();
    if (failure.hasLiveResource) checkout.tryWaits.giveUp();
    if (hasMadeEveryAttempt || isHalted) this.readyQueue.rejectAll(error);
    const rejected = policy.waitersToReject?.(failure) ?? rejectAllOnceEmpty(failure);
    const isHopeless = isHalted && !failure.hasLiveResource;
    if (rejected === 'all' || isHopeless) checkout.queue.rejectAll(error);
    else if (rejected === 'first') checkout.queue.shift()?.fail(error());
    // Callers of `acquire` wait through a short outage, but those of `tryAcquire` fail now, as
    // those of `ready` do.
    else if (hasMadeEveryAttempt && !isOutOfAttempts) checkout.tryWaits.failAll(error);
  }

  #createError(): Error {
    const { failures, last } = this.retries;
    return new ResourceCreateError(failures, last?.cause, this.#parts.settings.name);
  }

  /** Whether any resource is worth waiting for. One that has been invalidated is not. */
  #hasLiveResource(): boolean {
    for (const slot of this.#parts.inventory.live) if (slot.retired !== 'invalidated') return true;
    return false;
  }
}
