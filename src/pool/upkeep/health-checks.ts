import pLimit, { type LimitFunction } from 'p-limit';
import { now } from '../../core/clock.js';
import type { Checkout } from '../lending/checkout.js';
import type { CoreParts } from '../lifecycle/inventory.js';
import type { Slot } from '../lifecycle/slot.js';

interface Parts<T> extends CoreParts<T> {
  readonly checkout: Checkout<T>;
}

/** Validates idle resources, on demand and every `healthCheckIntervalMs`. */
export class HealthChecks<T> {
  readonly #parts: Parts<T>;
  /** Checks have their own limiter, so that checks which hang cannot hold up the creates. */
  readonly #limit: LimitFunction;
  #scheduled = false;

  constructor(parts: Parts<T>) {
    this.#parts = parts;
    this.#limit = pLimit(parts.settings.maxConcurrentCreates);
  }

  /** Starts the periodic check, if there is a `validate` and it has not started yet. */
  schedule(): void {
    const { timers, hooks, settings } = this.#parts;
    if (hooks.validator === undefined || this.#scheduled) return;
    this.#scheduled = true;
    timers.at(now() + settings.healthCheckIntervalMs, () => {
      this.#scheduled = false;
      this.schedule();
      this.runInBackground();
    });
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
    if (passed) slot.suspect = false;
    else slot.retired ??= 'validate';
    const removed = slot.retired !== undefined;
    this.#parts.checkout.dispatch(slot);
    return removed;
  }
}
