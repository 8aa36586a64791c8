import genericPool from 'generic-pool';
import { now } from '../../core/clock.js';
import { noop } from '../../core/sequence.js';
import type { DestroyReason } from '../api/events.js';
import type { Services } from '../services.js';
import type { Hooks } from './hooks.js';
import { Slot } from './slot.js';

interface Parts<T> extends Services<T> {
  readonly hooks: Hooks<T>;
  replenish(): void;
  /** A resource has become idle, so eviction and health checks need their timers. */
  resumeUpkeep(): void;
  /** Nothing is idle any more, so eviction and health checks can drop their timers. */
  pauseUpkeep(): void;
}

/** What every part that handles resources needs. */
export interface CoreParts<T> extends Parts<T> {
  readonly inventory: Inventory<T>;
}

/** How many releases read the clock between two eviction sweeps. See `Inventory.releaseTime`. */
const CLOCK_READS_PER_SWEEP = 100;

/**
 * Counts capacity, holds the idle resources, and is the one place that destroys a resource.
 *
 * generic-pool does the counting: each unit of capacity is an empty `Slot` that is borrowed from
 * it. It never sees the user's factory, so a create that fails, hangs or repeats a value cannot
 * upset it.
 */
export class Inventory<T> {
  /** Slots that hold a resource which is not being destroyed. */
  readonly live = new Set<Slot<T>>();
  /**
   * Longest idle first. Unless the pool is `fifo`, it is used as a stack: the resource that was
   * released last is lent first, so that the rest can reach `maxIdleMs`.
   */
  readonly idle: Slot<T>[] = [];
  /** Set when the pool starts to close. A resource that would become idle is then destroyed. */
  closing = false;
  created = 0;
  destroyed = 0;
  #clockReadsLeft = CLOCK_READS_PER_SWEEP;
  #lastIdleOrder = 0;
  readonly #parts: Parts<T>;
  readonly #slots: genericPool.Pool<Slot<T>>;
  readonly #destroys = new Set<Promise<unknown>>();

  constructor(parts: Parts<T>) {
    this.#parts = parts;
    const empties = { create: async () => new Slot<T>(), destroy: async () => {} };
    // generic-pool cannot change its maximum, but `resize` changes ours. So `spare` enforces it.
    this.#slots = genericPool.createPool(empties, { max: Number.MAX_SAFE_INTEGER });
  }

  /** Capacity that no slot takes up. Negative for a while after the pool shrinks. */
  get spare(): number {
    return this.#parts.settings.maxSize - this.#slots.borrowed - this.#slots.pending;
  }

  /**
   * Whether `maxSize` has shrunk below the number of resources. The surplus is destroyed on return.
   */
  get hasSurplus(): boolean {
    return this.live.size > this.#parts.settings.maxSize;
  }

  get destroying(): number {
    return this.#destroys.size;
  }

  /**
   * Takes a unit of capacity. Call it only while some is spare: the request cannot be withdrawn.
   */
  reserve(): Promise<Slot<T>> {
    return this.#slots.acquire();
  }

  free(slot: Slot<T>): void {
    slot.state = 'gone';
    void this.#slots.destroy(slot);
    this.#parts.membership?.onSlotFreed(slot);
    this.#parts.replenish();
  }

  /** Puts a new resource in its slot, which stays busy. */
  fill(slot: Slot<T>, resource: T, tookMs: number): void {
    slot.seenAliveAt = now();
    this.live.add(slot);
    this.#parts.membership?.onFilled(slot, tookMs);
    this.#recordCreate(slot, resource, tookMs);
  }

  /**
   * The `idleSince` for a resource that is released now. Reading the clock is a quarter of a
   * checkout's cost, so only the first releases after an eviction sweep read it. Later ones get
   * `Infinity`, which the next sweep replaces with its own time: they are evicted a little late,
   * never early.
   */
  releaseTime(): number {
    if (this.#clockReadsLeft === 0) return Infinity;
    this.#clockReadsLeft--;
    return now();
  }

  renewClockReads(): void {
    this.#clockReadsLeft = CLOCK_READS_PER_SWEEP;
  }

  addIdle(slot: Slot<T>): void {
    if (this.closing) return this.destroy(slot, 'closed');
    if (slot.idleSince === Infinity) slot.idleSince = this.releaseTime();
    slot.state = 'idle';
    if (this.#parts.settings.fifo) this.#addInOrder(slot);
    else this.idle.push(slot);
    this.#parts.resumeUpkeep();
    this.#parts.membership?.onIdle(slot);
  }

  /**
   * Takes the idle resource that is next to be lent. The caller then owns its slot. If no other is
   * idle, the pool's timer is left to run out, so that a short loan neither clears nor sets one.
   */
  takeIdle(): Slot<T> | undefined {
    const slot = this.#parts.settings.fifo ? this.#takeFirst() : this.idle.pop();
    if (slot === undefined) return undefined;
    slot.state = 'busy';
    this.#parts.membership?.onBusy(slot);
    if (this.#parts.policy.clearsTimerAtCheckout) this.#pauseUpkeepUnlessIdle();
    return slot;
  }

  /** A resource that is back from a health check returns to the place that it had. */
  #addInOrder(slot: Slot<T>): void {
    slot.idleOrder ||= ++this.#lastIdleOrder;
    const before = this.idle.findLastIndex(({ idleOrder }) => idleOrder < slot.idleOrder);
    this.idle.splice(before + 1, 0, slot);
  }

  #takeFirst(): Slot<T> | undefined {
    const slot = this.idle.shift();
    if (slot !== undefined) slot.idleOrder = 0;
    return slot;
  }

  removeIdle(slot: Slot<T>): void {
    this.idle.splice(this.idle.lastIndexOf(slot), 1);
    slot.state = 'busy';
    this.#parts.membership?.onBusy(slot);
  }

  #pauseUpkeepUnlessIdle(): void {
    if (this.idle.length === 0) this.#parts.pauseUpkeep();
  }

  /** Has `resource` validated before its next loan, however lately it was released. */
  markSuspect(resource: unknown): void {
    for (const slot of this.live) if (Object.is(slot.resource, resource)) slot.suspect = true;
  }

  /** Has the resource destroyed: now if it is idle, and otherwise when its owner is done. */
  retire(slot: Slot<T>, reason: DestroyReason): void {
    if (reason === 'invalidated' || slot.retired === undefined) slot.retired = reason;
    if (slot.state !== 'idle') return;
    this.removeIdle(slot);
    this.destroy(slot, reason);
  }

  /**
   * Marks all of them before it destroys any, so that a `destroy` hook cannot borrow one of the
   * rest.
   */
  retireAll(slots: readonly Slot<T>[], reason: DestroyReason): void {
    for (const slot of slots) slot.retired ??= reason;
    for (const slot of this.idle.toReversed()) if (slot.retired) this.retire(slot, reason);
  }

  /**
   * Destroys a slot that the caller owns if it is retired, surplus or too old, and says whether it
   * did. The age is checked here as well as on a timer, because the timer may fire late.
   */
  destroyIfUnusable(slot: Slot<T>): boolean {
    if (slot.expiresAt !== Infinity && now() >= slot.expiresAt) slot.retired ??= 'lifetime';
    if (slot.retired === undefined && !this.hasSurplus) return false;
    this.destroy(slot, 'idle');
    return true;
  }

  /**
   * Destroys a slot that the caller owns, then frees it. `reason` applies unless it was retired.
   */
  destroy(slot: Slot<T>, reason: DestroyReason): void {
    this.#removeFromLive(slot);
    this.#runDestroy(slot, slot.retired ?? reason, () => this.free(slot));
    // This slot is still taken, but the minimum may now be short while there is spare capacity.
    this.#parts.replenish();
  }

  /** Destroys a resource that came after its create had timed out and its slot was freed. */
  destroyLate(resource: T, tookMs: number): void {
    const slot = new Slot<T>();
    this.#recordCreate(slot, resource, tookMs);
    this.#runDestroy(slot, 'late', noop);
  }

  /** Frees the slot of a resource that its holder keeps. */
  detach(slot: Slot<T>): void {
    this.#removeFromLive(slot);
    const { resource } = slot;
    this.#parts.events.tellPolicy(resource, (policy) => policy.onDetach?.(resource));
    this.free(slot);
  }

  /**
   * Resolves when every slot is free and every destroy has ended. No slot can be reserved after it.
   */
  async drain(): Promise<void> {
    await this.#slots.drain();
    while (this.#destroys.size > 0) await Promise.all(this.#destroys);
  }

  #recordCreate(slot: Slot<T>, resource: T, tookMs: number): void {
    slot.resource = resource;
    this.created++;
    this.#parts.events.tellPolicy(resource, (policy) => policy.onCreate?.(resource));
    this.#parts.events.emit('create', { resource, tookMs });
  }

  #removeFromLive(slot: Slot<T>): void {
    slot.state = 'gone';
    this.live.delete(slot);
    this.#parts.timers.cancel(slot.expiry);
    this.#pauseUpkeepUnlessIdle();
  }

  #runDestroy(slot: Slot<T>, reason: DestroyReason, onEnded: () => void): void {
    this.destroyed++;
    const { resource } = slot;
    this.#parts.events.tellPolicy(resource, (policy) => policy.onDestroy?.(resource, reason));
    this.#parts.events.emit('destroy', { resource, reason });
    const outcome = this.#parts.hooks.destroy(slot);
    if (typeof outcome === 'boolean') return onEnded();
    this.#destroys.add(outcome);
    void outcome.then(() => {
      this.#destroys.delete(outcome);
      onEnded();
    });
  }
}
