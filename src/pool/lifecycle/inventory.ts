import genericPool from 'generic-pool';
import { now } from '../../core/clock.js';
import { noop } from '../../core/sequence.js';
import type { DestroyReason } from '../api/events.js';
import type { Services } from '../services.js';
import type { Hooks } from './hooks.js';
import { Slot } from './slot.js';

type Parts<T> = Services<T> & { hooks: Hooks<T>; replenish: () => void };

/** What every part that handles resources is given. */
export type CoreParts<T> = Services<T> & { hooks: Hooks<T>; inventory: Inventory<T> };

/**
 * Counts capacity, holds the idle resources, and is the one path that destroys. A slot is borrowed
 * empty from generic-pool, whose factory therefore cannot fail, hang or repeat a value.
 */
export class Inventory<T> {
  /** Slots that hold a resource which is not being destroyed. */
  readonly live = new Set<Slot<T>>();
  /** A stack: its top is the hot slot for the next caller, and the bottom can age out. */
  readonly idle: Slot<T>[] = [];
  /** Once set, nothing goes idle. */
  closing = false;
  /** How many more releases may read the clock. Each eviction sweep renews it. */
  clockReads = 0;
  created = 0;
  destroyed = 0;
  readonly #parts: Parts<T>;
  readonly #slots: genericPool.Pool<Slot<T>>;
  readonly #destroys = new Set<Promise<unknown>>();

  constructor(parts: Parts<T>) {
    this.#parts = parts;
    const empties = { create: async () => new Slot<T>(), destroy: async () => {} };
    // Its maximum is fixed for life, so ours, which `resize` changes, is kept by `spare`.
    this.#slots = genericPool.createPool(empties, { max: Number.MAX_SAFE_INTEGER });
  }

  /** Capacity that no slot takes up. Negative for a while after the pool shrinks. */
  get spare(): number {
    return this.#parts.settings.maxSize - this.#slots.borrowed - this.#slots.pending;
  }

  /** Whether more resources exist than `maxSize`, which has shrunk. None is lent or left idle. */
  get hasSurplus(): boolean {
    return this.live.size > this.#parts.settings.maxSize;
  }

  get destroying(): number {
    return this.#destroys.size;
  }

  /** Only while there is spare capacity, since generic-pool cannot withdraw a request. */
  reserve(): Promise<Slot<T>> {
    return this.#slots.acquire();
  }

  free(slot: Slot<T>): void {
    slot.state = 'gone';
    void this.#slots.destroy(slot);
    this.#parts.replenish();
  }

  /** Puts a new resource in its slot, which stays busy. */
  fill(slot: Slot<T>, resource: T): void {
    this.live.add(slot);
    this.#record(slot, resource);
  }

  /**
   * The `idleSince` for a release. Reading the clock is a quarter of a checkout's cost, so a busy
   * pool leaves it to the next sweep, unless `validateAfterIdleMs` depends on it.
   */
  releaseTime(): number {
    if (this.#parts.settings.validateAfterIdleMs > 0) return now();
    if (this.clockReads === 0) return Infinity;
    this.clockReads--;
    return now();
  }

  addIdle(slot: Slot<T>): void {
    if (this.closing) return this.destroy(slot, 'closed');
    if (slot.idleSince === Infinity) slot.idleSince = this.releaseTime();
    slot.state = 'idle';
    this.idle.push(slot);
  }

  removeIdle(slot: Slot<T>): void {
    this.idle.splice(this.idle.lastIndexOf(slot), 1);
    slot.state = 'busy';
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

  /** All are marked before any hook runs, so that none can be lent on the way. */
  retireAll(slots: readonly Slot<T>[], reason: DestroyReason): void {
    for (const slot of slots) slot.retired ??= reason;
    for (const slot of this.idle.toReversed()) if (slot.retired) this.retire(slot, reason);
  }

  /** Destroys the caller's slot if it is retired, surplus or too old: a timer may be late. */
  destroyIfUnusable(slot: Slot<T>): boolean {
    if (slot.expiresAt !== Infinity && now() >= slot.expiresAt) slot.retired ??= 'lifetime';
    if (slot.retired === undefined && !this.hasSurplus) return false;
    this.destroy(slot, 'idle');
    return true;
  }

  /** Destroys the caller's slot and then frees it. `reason` is for one that was not retired. */
  destroy(slot: Slot<T>, reason: DestroyReason): void {
    this.#forget(slot);
    this.#runDestroy(slot, slot.retired ?? reason, () => this.free(slot));
    // This slot is still taken, but the minimum may now be short while there is spare capacity.
    this.#parts.replenish();
  }

  /** Destroys a resource that came after its create had timed out and its slot was freed. */
  destroyLate(resource: T): void {
    const slot = new Slot<T>();
    this.#record(slot, resource);
    this.#runDestroy(slot, 'late', noop);
  }

  /** Frees the slot of a resource that its holder keeps. */
  detach(slot: Slot<T>): void {
    this.#forget(slot);
    this.free(slot);
  }

  /** Resolves when every slot is free and every destroy has ended. None is reserved after it. */
  async drain(): Promise<void> {
    await this.#slots.drain();
    while (this.#destroys.size > 0) await Promise.all(this.#destroys);
  }

  #record(slot: Slot<T>, resource: T): void {
    slot.resource = resource;
    this.created++;
    this.#parts.events.emit('create', { resource });
  }

  #forget(slot: Slot<T>): void {
    slot.state = 'gone';
    this.live.delete(slot);
    this.#parts.timers.cancel(slot.expiry);
  }

  #runDestroy(slot: Slot<T>, reason: DestroyReason, then: () => void): void {
    this.destroyed++;
    this.#parts.events.emit('destroy', { resource: slot.resource, reason });
    const outcome = this.#parts.hooks.destroy(slot);
    if (typeof outcome === 'boolean') return then();
    this.#destroys.add(outcome);
    void outcome.then(() => {
      this.#destroys.delete(outcome);
      then();
    });
  }
}
