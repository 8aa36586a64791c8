import { now } from '../../core/clock.js';
import type { CoreParts } from '../lifecycle/inventory.js';
import type { Slot } from '../lifecycle/slot.js';
import type { TimerTask } from '../timer-group.js';

/** Resources made together would otherwise all retire together. */
const LIFETIME_JITTER = 0.1;
/** Releases after this many since the last sweep count from the next, so evict a little late. */
const CLOCK_READS = 100;
const SWEEPS_PER_IDLE_LIMIT = 16;
const SHORTEST_SWEEP_MS = 1;

/** Retires resources that pass `maxIdleMs` or `maxLifetimeMs`. */
export class Eviction<T> {
  readonly #parts: CoreParts<T>;
  #nextSweep: TimerTask | undefined;

  constructor(parts: CoreParts<T>) {
    this.#parts = parts;
  }

  /** Starts a new resource's clocks. */
  track(slot: Slot<T>): void {
    const { inventory, timers, settings } = this.#parts;
    const lifetimeMs = settings.maxLifetimeMs * (1 - LIFETIME_JITTER * Math.random());
    slot.idleSince = now();
    slot.expiresAt = slot.idleSince + lifetimeMs;
    slot.expiry = timers.at(slot.expiresAt, () => inventory.retire(slot, 'lifetime'));
    if (this.#nextSweep === undefined) this.#schedule(slot.idleSince);
  }

  /** After a resize: evicts down to the maximum, longest idle first, and sweeps to the minimum. */
  applyLimits(): void {
    const { inventory } = this.#parts;
    while (inventory.hasSurplus && inventory.idle[0]) inventory.retire(inventory.idle[0], 'idle');
    this.#sweep();
  }

  /** Evicts what is due. It runs again in good time, so a release never touches a timer. */
  #sweep(): void {
    const { inventory, settings } = this.#parts;
    const { idle, live } = inventory;
    const time = now();
    for (const slot of live) slot.idleSince = Math.min(slot.idleSince, time);
    for (const slot of idle.filter(({ idleSince }) => idleSince + settings.maxIdleMs <= time)) {
      if (live.size > settings.minSize && slot.state === 'idle') inventory.retire(slot, 'idle');
    }
    this.#schedule(time);
  }

  #schedule(time: number): void {
    const { inventory, timers } = this.#parts;
    const { maxIdleMs, minSize } = this.#parts.settings;
    inventory.clockReads = CLOCK_READS;
    timers.cancel(this.#nextSweep);
    this.#nextSweep = undefined;
    if (inventory.live.size <= minSize || maxIdleMs === Infinity) return;
    let next = time + Math.max(maxIdleMs / SWEEPS_PER_IDLE_LIMIT, SHORTEST_SWEEP_MS);
    for (const { idleSince } of inventory.live) {
      if (idleSince + maxIdleMs > time) next = Math.min(next, idleSince + maxIdleMs);
    }
    this.#nextSweep = timers.at(next, () => this.#sweep());
  }
}
