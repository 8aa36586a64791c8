import pLimit, { type LimitFunction } from 'p-limit';
import { now } from '../../core/clock.js';
import type { Checkout } from '../lending/checkout.js';
import type { CoreParts } from '../lifecycle/inventory.js';
import type { Slot } from '../lifecycle/slot.js';
import type { TimerTask } from '../timer-group.js';

interface Parts<T> extends CoreParts<T> {
  readonly checkout: Checkout<T>;
}

/** Validates idle resources, on demand and every `healthCheckIntervalMs`. */
export class HealthChecks<T> {
  readonly #parts: Parts<T>;
  /** Checks have their own limiter, so that checks which hang cannot hold up the creates. */
  readonly #limit: LimitFunction;
  #nextRound: TimerTask | undefined;
  /** When the next round is due. A pause keeps it, so that short loans cannot put a round off. */
  #dueAt = Infinity;

  constructor(parts: Parts<T>) {
    this.#parts = parts;
    this.#limit = pLimit(parts.settings.maxConcurrentCreates);
  }

  /** Starts the periodic check, if there is a `validate` and it has not started yet. */
  start(): void {
    if (this.#parts.hooks.validator === undefined || this.#dueAt !== Infinity) return;
    this.#dueAt = now() + this.#parts.settings.healthCheckIntervalMs;
    this.resume();
  }

  /** Schedules the next round, if there is none and something is idle. */
  resume(): void {
    if (this.#dueAt !== Infinity && this.#nextRound === undefined) this.#schedule();
  }

  #schedule(): void {
    const { inventory, settings, timers } = this.#parts;
    if (inventory.idle.length === 0) return;
    // The due time has passed if a round has just run, or fell due while nothing was idle.
    if (this.#dueAt <= now()) this.#dueAt = now() + settings.healthCheckIntervalMs;
    this.#nextRound = timers.at(this.#dueAt, () => {
      this.#nextRound = undefined;
      this.resume();
      this.runInBackground();
    });
  }

  pause(): void {
    this.#parts.timers.cancel(this.#nextRound);
    this.#nextRound = undefined;
  }

  /** Validates each idle resource, and resolves to the number removed. */
  async run(): Promise<number> {
    const { hooks, inventory } = this.#parts;
    if (hooks.validator === undefined) return 0;
    const removed = await this.#limit.map([...inventory.idle], (slot) => this.#check(slot));
    return removed.filter(Boolean).length;
  }

  /** Starts a round, unless checks from an earlier round are still waiting for the limiter. */
  runInBackground(): void {
    if (this.#limit.pendingCount === 0) void this.run();
  }

  /** A resource stays idle until its turn comes, and is skipped if it was lent by then. */
  async #check(slot: Slot<T>): Promise<boolean> {
    if (slot.state !== 'idle') return false;
    this.#parts.inventory.removeIdle(slot);
    const outcome = this.#parts.hooks.validate(slot);
    const passed = typeof outcome === 'boolean' ? outcome : await outcome;
    this.#parts.hooks.recordValidation(slot, passed);
    const removed = slot.retired !== undefined;
    this.#parts.checkout.dispatch(slot);
    return removed;
  }
}
