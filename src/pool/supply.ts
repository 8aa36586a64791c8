import pLimit, { type LimitFunction } from 'p-limit';
import { now, type Timer } from '../core/timer.js';
import { Backoff } from './backoff.js';
import type { Basics } from './basics.js';
import type { Checkout } from './checkout.js';
import { Churn } from './churn.js';
import { ResourceCreateError } from './errors.js';
import type { Inventory } from './inventory.js';
import type { Slot } from './slot.js';

/** What the supply tells the rest of the pool. */
export interface SupplyOwner<T> {
  /** A slot has been filled, and is about to be lent or shelved. */
  onCreated(slot: Slot<T>): void;
  /** A create has failed. `verdict` is set from the `createAttempts`th failure in a row. */
  onFailed(verdict: ResourceCreateError | undefined, anyAlive: boolean): void;
}

/**
 * The one path by which resources are made. A create serves the line, not the caller who caused
 * it, so it runs on when that caller leaves and its resource is never orphaned.
 */
export class Supply<T> {
  readonly backoff = new Backoff();
  /** Slots whose create has started. */
  readonly creating = new Set<Slot<T>>();
  /** Creates ordered and not yet ended, started or not. */
  ordered = 0;
  /** Set at a close's deadline: no create starts after it. */
  stopped = false;
  readonly #churn = new Churn();
  readonly #retry: Timer;
  readonly #limit: LimitFunction;
  readonly #basics: Basics<T>;
  readonly #inventory: Inventory<T>;
  readonly #checkout: Checkout<T>;
  readonly #owner: SupplyOwner<T>;

  constructor(
    basics: Basics<T>,
    inventory: Inventory<T>,
    checkout: Checkout<T>,
    owner: SupplyOwner<T>,
  ) {
    this.#retry = basics.timers.timer(() => this.adjust());
    this.#limit = pLimit(basics.settings.maxConcurrentCreates);
    this.#basics = basics;
    this.#inventory = inventory;
    this.#checkout = checkout;
    this.#owner = owner;
  }

  /** Orders what the line and the minimum lack. While creates fail, it orders one for each delay. */
  adjust(): void {
    if (this.#inventory.live.size >= this.#basics.settings.maxSize) return;
    if (this.ordered === 0) this.backoff.lapse();
    const restsUntil = this.#churn.restsUntil;
    if (restsUntil !== undefined) this.#retry.fireBy(restsUntil);
    while (this.#shortfall() > this.ordered && this.#inventory.room > 0 && this.#mayTry()) {
      void this.#basics.home(() => this.#order());
    }
  }

  #shortfall(): number {
    const { closing, live } = this.#inventory;
    const resting = closing || this.#churn.restsUntil !== undefined;
    const belowMinimum = resting ? 0 : this.#basics.settings.minSize - live.size;
    return Math.max(this.#checkout.unserved, belowMinimum);
  }

  /** Whether the backoff allows a create now. If not, it has `adjust` called when it will. */
  #mayTry(): boolean {
    const { backoff } = this;
    if (backoff.failures === 0) return true;
    const { settings } = this.#basics;
    const urgent = backoff.failures >= settings.createAttempts && this.#checkout.line.size > 0;
    const due = backoff.nextTry(urgent && !this.#anyAlive());
    if (now() >= due) {
      backoff.restart();
      return true;
    }
    this.#retry.fireBy(due);
    return false;
  }

  async #order(): Promise<void> {
    const { failures } = this.backoff;
    const queued = this.ordered++ >= this.#limit.concurrency;
    const slot = await this.#inventory.takePlace();
    await this.#limit(() => {
      // A close lets the creates run that, but for a few microtasks, had already begun.
      const unwanted = this.ordered > this.#shortfall() && (queued || !this.#inventory.closing);
      const stale = this.stopped || this.backoff.failures > failures;
      if (!unwanted && !stale) return this.#create(slot);
      this.ordered--;
      return this.#inventory.freePlace(slot);
    });
  }

  async #create(slot: Slot<T>): Promise<void> {
    const inventory = this.#inventory;
    const { failures } = this.backoff;
    let noteDeath: (() => void) | undefined;
    const invalidate = (): void => {
      if (slot.state !== 'gone' && slot.doom === undefined) noteDeath?.();
      inventory.condemn(slot, 'invalidated');
    };
    this.creating.add(slot);
    try {
      const resource = await this.#basics.hooks.create(slot, invalidate, (late) =>
        inventory.destroyLate(late),
      );
      this.creating.delete(slot);
      noteDeath = this.#churn.watch();
      this.#deliver(slot, resource, failures);
    } catch (error) {
      this.creating.delete(slot);
      this.#fail(failures, error);
      this.ordered--;
      inventory.freePlace(slot);
    }
  }

  #deliver(slot: Slot<T>, resource: T, failuresAtStart: number): void {
    this.#inventory.fill(slot, resource);
    // Counting this as a success would replace it at once, and so on without pause.
    if (slot.doom === 'invalidated') {
      this.#fail(failuresAtStart, new Error('The resource was invalidated as it was created'));
    } else {
      this.backoff.succeed();
    }
    this.ordered--;
    if (slot.doom === undefined) this.#owner.onCreated(slot);
    this.#checkout.pass(slot);
    this.adjust();
  }

  #fail(failuresAtStart: number, error: unknown): void {
    const { events, settings } = this.#basics;
    this.backoff.fail(failuresAtStart, error);
    const { failures } = this.backoff;
    const final = failures >= settings.createAttempts;
    const verdict = final ? new ResourceCreateError(failures, error) : undefined;
    this.#owner.onFailed(verdict, this.#anyAlive());
    events.emit('error', error);
  }

  /** A resource that is known to be dead is not worth waiting for. */
  #anyAlive(): boolean {
    for (const slot of this.#inventory.live) if (slot.doom !== 'invalidated') return true;
    return false;
  }
}
