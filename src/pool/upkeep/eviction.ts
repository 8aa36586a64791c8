import { now } from '../../core/clock.js';
import type { CoreParts } from '../lifecycle/inventory.js';
import type { Slot } from '../lifecycle/slot.js';
import type { TimerTask } from '../timer-group.js';

/**
 * Each lifetime is cut by up to this share, so that resources made together do not retire together.
 */
const LIFETIME_JITTER = 0.1;
/**
 * Sweeps come at least this often in each `maxIdleMs`, which bounds how late an eviction can be.
 */
const SWEEPS_PER_IDLE_LIMIT = 16;
const SHORTEST_SWEEP_MS = 1;

/** Retires resources that pass `maxIdleMs` or `maxLifetimeMs`. It sweeps only while one is idle. */
export class Eviction<T> {
  readonly #parts: CoreParts<T>;
  #nextSweep: TimerTask | undefined;
  /** When the next sweep is due. A pause keeps it, so that short loans cannot put a sweep off. */
  #dueAt: number | undefined;

  constructor(parts: CoreParts<T>) {
    this.#parts = parts;
  }

  /** Starts counting a new resource's age and idle time. */
  track(slot: Slot<T>): void {
    const { inventory, timers, settings } = this.#parts;
    const lifetimeMs = settings.maxLifetimeMs * (1 - LIFETIME_JITTER * Math.random());
    slot.idleSince = now();
    slot.expiresAt = slot.idleSince + lifetimeMs;
    slot.expiry = timers.at(slot.expiresAt, () => inventory.retire(slot, 'lifetime'));
    // One more resource may have made an idle one surplus to `keptSize`.
    this.resume();
  }

  /** Schedules a sweep, if there is none and an idle resource could be evicted. */
  resume(): void {
    if (this.#nextSweep === undefined) this.#schedule();
  }

  #schedule(): void {
    const { inventory, settings, timers } = this.#parts;
    if (inventory.idle.length === 0 || inventory.live.size <= settings.keptSize) return;
    this.#dueAt ??= this.#nextDueTime();
    this.#nextSweep = timers.at(this.#dueAt, () => this.#sweep());
  }

  pause(): void {
    this.#parts.timers.cancel(this.#nextSweep);
    this.#nextSweep = undefined;
  }

  /** Call it after a resize. It evicts idle resources above the new maximum, longest idle first. */
  applyLimits(): void {
    const { inventory } = this.#parts;
    while (inventory.hasSurplus && inventory.idle[0]) inventory.retire(inventory.idle[0], 'idle');
    this.#sweep();
  }

  /** Evicts what has been idle too long, and schedules the next sweep. */
  #sweep(): void {
    const { inventory, settings } = this.#parts;
    const { idle, live } = inventory;
    const time = now();
    // This gives a time to the releases that did not read the clock.
    for (const slot of live) slot.idleSince = Math.min(slot.idleSince, time);
    for (const slot of idle.filter(({ idleSince }) => idleSince + settings.maxIdleMs <= time)) {
      if (live.size > settings.keptSize && slot.state === 'idle') inventory.retire(slot, 'idle');
    }
    inventory.renewClockReads();
    this.pause();
    this.#dueAt = undefined;
    this.resume();
  }

  #nextDueTime(): number {
    const { maxIdleMs } = this.#parts.settings;
    const time = now();
    let next = time + Math.max(maxIdleMs / SWEEPS_PER_IDLE_LIMIT, SHORTEST_SWEEP_MS);
    for (const { idleSince } of this.#parts.inventory.live) {
      if (idleSince + maxIdleMs > time) next = Math.min(next, idleSince + maxIdleMs);
    }
    return next;
  }
}
