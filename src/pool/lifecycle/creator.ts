import pLimit, { type LimitFunction } from 'p-limit';
import { now } from '../../core/clock.js';
import type { Timer } from '../../core/timer.js';
import { WaitQueue } from '../../core/queue/wait-queue.js';
import { ResourceCreateError, withPoolName } from '../api/errors.js';
import type { ErrorSource } from '../api/events.js';
import type { Checkout } from '../lending/checkout.js';
import type { Eviction } from '../upkeep/eviction.js';
import { Backoff } from './backoff.js';
import { Churn } from './churn.js';
import type { CoreParts } from './inventory.js';
import type { Slot } from './slot.js';

interface Parts<T> extends CoreParts<T> {
  checkout: Checkout<T>;
  eviction: Eviction<T>;
  timeoutError: (ms: number) => Error;
}

/**
 * The one path by which resources are made. A create serves the queue, not the caller who caused
 * it, so it runs on when that caller leaves and its resource is never orphaned.
 */
export class Creator<T> {
  readonly backoff = new Backoff();
  /** Slots whose create has started. */
  readonly creating = new Set<Slot<T>>();
  /** Callers of `ready`. */
  readonly readyQueue: WaitQueue<void>;
  /** Creates requested and not yet ended, started or not. */
  pending = 0;
  /** Set at a close's deadline: no create starts after it. */
  stopped = false;
  /** See `PoolInternals.attemptPerCaller`. */
  failsCaller: ((cause: unknown) => boolean) | undefined;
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
      timeoutError: parts.timeoutError,
      onOccupied: (occupied) => parts.timers.keepAlive(occupied),
    });
  }

  get hasMinimum(): boolean {
    return this.#parts.inventory.live.size >= this.#parts.settings.minSize;
  }

  /** A create counts from the call that causes it, unless it must wait for the limiter. */
  get inFlight(): number {
    return Math.min(this.creating.size + this.#unstarted, this.#limit.concurrency);
  }

  error(cause: unknown): Error {
    return new ResourceCreateError(this.backoff.failures, cause, this.#parts.settings.name);
  }

  resolveReady(): void {
    while (this.hasMinimum && this.readyQueue.size > 0) this.readyQueue.shift()?.resolve();
  }

  /** Requests what the queue and the minimum lack. While creates fail, one for each delay. */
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

  #shortfall(): number {
    const { checkout, inventory, settings } = this.#parts;
    const paused = inventory.closing || this.#churn.pausedUntil !== undefined;
    return Math.max(checkout.unserved, paused ? 0 : settings.minSize - inventory.live.size);
  }

  /** Whether the backoff allows a create now. If not, it has `replenish` called when it will. */
  #mayTry(): boolean {
    const { backoff } = this;
    if (backoff.failures === 0) return true;
    const { checkout, settings } = this.#parts;
    const urgent =
      backoff.failures >= settings.createAttempts && checkout.queue.size > 0 && !this.#anyAlive();
    if (urgent && this.failsCaller !== undefined) return true;
    const due = backoff.nextTry(urgent);
    const allowed = now() >= due;
    if (allowed) backoff.restart();
    else this.#retry.fireBy(due);
    return allowed;
  }

  async #request(): Promise<void> {
    const { inventory } = this.#parts;
    const { failures } = this.backoff;
    const queued = this.pending++ >= this.#limit.concurrency;
    this.#unstarted++;
    const slot = await inventory.reserve();
    await this.#limit(() => {
      this.#unstarted--;
      // A close lets the creates run that, but for a few microtasks, had already begun.
      const unwanted = this.pending > this.#shortfall() && (queued || !inventory.closing);
      const stale = this.stopped || this.backoff.failures > failures || inventory.spare < 0;
      if (!unwanted && !stale) return this.#create(slot);
      this.pending--;
      return inventory.free(slot);
    });
  }

  async #create(slot: Slot<T>): Promise<void> {
    const { hooks, inventory } = this.#parts;
    const { failures } = this.backoff;
    let noteDeath: (() => void) | undefined;
    const invalidate = (): void => {
      if (slot.state !== 'gone' && slot.retired === undefined) noteDeath?.();
      inventory.retire(slot, 'invalidated');
    };
    this.creating.add(slot);
    try {
      const resource = await hooks.create(slot, invalidate, (late) => inventory.destroyLate(late));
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
    // Counting this as a success would replace it at once, and so on without pause.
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
    const { checkout, events, settings } = this.#parts;
    this.backoff.fail(failuresAtStart, cause);
    const anyAlive = this.#anyAlive();
    if (anyAlive) checkout.tryWaits.giveUp();
    if (this.backoff.failures >= settings.createAttempts) {
      const error = (): Error => this.error(cause);
      this.readyQueue.rejectAll(error);
      if (!anyAlive && this.failsCaller === undefined) checkout.queue.rejectAll(error);
      else if (!anyAlive && this.failsCaller?.(cause)) checkout.queue.shift()?.fail(error());
    }
    events.emitError(cause, source);
  }

  /** A resource that is known to be dead is not worth waiting for. */
  #anyAlive(): boolean {
    for (const slot of this.#parts.inventory.live) if (slot.retired !== 'invalidated') return true;
    return false;
  }
}
