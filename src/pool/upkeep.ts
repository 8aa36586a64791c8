import pLimit, { type LimitFunction } from 'p-limit';
import { now } from '../core/timer.js';
import type { Basics } from './basics.js';
import type { Checkout } from './checkout.js';
import type { Inventory } from './inventory.js';
import type { Slot } from './slot.js';

/** Resources made together would otherwise all retire together. */
const LIFETIME_JITTER = 0.1;
/** Returns after this many since the last sweep count from the next one, so evict a little late. */
const EXACT_STAMPS = 100;
const SWEEPS_PER_IDLE_LIMIT = 16;
const SHORTEST_SWEEP_MS = 5;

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
    const { timers, settings } = this.#basics;
    slot.idleSince = now();
    slot.expiresAt =
      slot.idleSince + settings.maxLifetimeMs * (1 - LIFETIME_JITTER * Math.random());
    slot.expiry = timers.at(slot.expiresAt, () => this.#inventory.condemn(slot, 'lifetime'));
    if (!this.#sweepBooked) this.#bookSweep(slot.idleSince);
  }

  /** Starts the periodic health check, if there is a `validate` and it has not started yet. */
  scheduleChecks(): void {
    const { timers, hooks, settings } = this.#basics;
    if (hooks.validator === undefined || this.#checksBooked) return;
    this.#checksBooked = true;
    timers.at(now() + settings.healthCheckIntervalMs, () => {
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

  /** Evicts what is due. It books itself again in good time, so returns never touch a timer. */
  #evict(): void {
    const { maxIdleMs, minSize } = this.#basics.settings;
    const { idle, live } = this.#inventory;
    const time = now();
    for (const slot of live) slot.idleSince = Math.min(slot.idleSince, time);
    for (const slot of idle.filter(({ idleSince }) => idleSince + maxIdleMs <= time)) {
      if (live.size > minSize && slot.state === 'idle') this.#inventory.condemn(slot, 'idle');
    }
    this.#bookSweep(time);
  }

  #bookSweep(time: number): void {
    const { maxIdleMs, minSize } = this.#basics.settings;
    const { live } = this.#inventory;
    this.#inventory.exactStamps = EXACT_STAMPS;
    this.#sweepBooked = live.size > minSize;
    if (!this.#sweepBooked) return;
    let next = time + Math.max(maxIdleMs / SWEEPS_PER_IDLE_LIMIT, SHORTEST_SWEEP_MS);
    for (const { idleSince } of live) {
      if (idleSince + maxIdleMs > time) next = Math.min(next, idleSince + maxIdleMs);
    }
    this.#basics.timers.at(next, () => this.#evict());
  }
}
