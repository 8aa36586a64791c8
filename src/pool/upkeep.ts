import pLimit, { type LimitFunction } from 'p-limit';
import { now } from '../core/alarm.js';
import type { Basics } from './basics.js';
import type { Checkout } from './checkout.js';
import type { Inventory } from './inventory.js';
import type { Slot } from './slot.js';

/** Resources made together would otherwise all retire together. */
const LIFETIME_JITTER = 0.1;
/** How soon to look again at a resource that is due for eviction but is in someone's hands. */
const RECHECK_MS = 10;

/** The work that time causes: idle eviction, lifetimes and health checks. */
export class Upkeep<T> {
  #sweepBooked = false;
  #checksBooked = false;
  /** Not the creates' limiter: checks that hang must not keep replacements from being made. */
  readonly #limit: LimitFunction;
  readonly #basics: Basics<T>;
  readonly #inventory: Inventory<T>;
  readonly #checkout: Checkout<T>;

  constructor(basics: Basics<T>, inventory: Inventory<T>, checkout: Checkout<T>) {
    this.#limit = pLimit(basics.settings.maxConcurrentCreates);
    this.#basics = basics;
    this.#inventory = inventory;
    this.#checkout = checkout;
    // When one resource has gone silent its neighbours often have too. Finding that out one
    // caller's timeout at a time would take `maxSize` times as long.
    basics.hooks.onSilence = () => this.#checkInBackground();
    this.scheduleChecks();
  }

  /** Starts a new resource's clocks. */
  adopt(slot: Slot<T>): void {
    const { agenda, settings } = this.#basics;
    slot.idleSince = now();
    slot.expiresAt =
      slot.idleSince + settings.maxLifetimeMs * (1 - LIFETIME_JITTER * Math.random());
    slot.expiry = agenda.at(slot.expiresAt, () => this.#inventory.condemn(slot, 'lifetime'));
    if (!this.#sweepBooked) this.#bookSweep(slot.idleSince + settings.maxIdleMs);
  }

  /** Starts the periodic health check, if there is a `validate` and it has not started yet. */
  scheduleChecks(): void {
    const { agenda, hooks, settings } = this.#basics;
    if (hooks.validator === undefined || this.#checksBooked) return;
    this.#checksBooked = true;
    agenda.at(now() + settings.healthCheckIntervalMs, () => {
      this.#checksBooked = false;
      this.scheduleChecks();
      this.#checkInBackground();
    });
  }

  /** Validates each idle resource, and resolves to the number removed. */
  async healthCheck(): Promise<number> {
    if (this.#basics.hooks.validator === undefined) return 0;
    const removed = await this.#limit.map([...this.#inventory.idle], (slot) => this.#check(slot));
    return removed.filter(Boolean).length;
  }

  /** Rounds that take longer than the interval must not pile up. */
  #checkInBackground(): void {
    if (this.#limit.pendingCount === 0) void this.healthCheck();
  }

  /** A resource stays on offer until its turn comes, and is skipped if it was taken by then. */
  async #check(slot: Slot<T>): Promise<boolean> {
    if (slot.state !== 'idle') return false;
    this.#inventory.unshelve(slot);
    const verdict = this.#basics.hooks.validate(slot);
    if (typeof verdict === 'boolean' ? verdict : await verdict) slot.suspect = false;
    else slot.doom ??= 'validate';
    const removed = slot.doom !== undefined;
    this.#checkout.pass(slot);
    return removed;
  }

  /**
   * Evicts what is due, and books the next sweep for the soonest that another could be. No return
   * can bring that moment forward, so returns need not touch a timer.
   */
  #evict(): void {
    const { settings } = this.#basics;
    const { idle, live } = this.#inventory;
    const time = now();
    for (const slot of idle.filter((each) => each.idleSince + settings.maxIdleMs <= time)) {
      const spare = live.size > settings.minSize;
      if (spare && slot.state === 'idle') this.#inventory.condemn(slot, 'idle');
    }
    let next = Infinity;
    for (const slot of live.size > settings.minSize ? live : []) {
      const due = (slot.state === 'lent' ? time : slot.idleSince) + settings.maxIdleMs;
      next = Math.min(next, due > time ? due : time + RECHECK_MS);
    }
    this.#bookSweep(next);
  }

  #bookSweep(time: number): void {
    this.#sweepBooked = time !== Infinity;
    this.#basics.agenda.at(time, () => this.#evict());
  }
}
