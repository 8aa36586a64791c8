import genericPool from 'generic-pool';
import { now } from '../core/timer.js';
import { noop } from '../core/sequence.js';
import type { Basics } from './basics.js';
import type { DestroyReason } from './events.js';
import { Slot } from './slot.js';

/**
 * What exists, from the taking of a place to the end of its destroy. A place is a loan of a blank
 * slot from generic-pool, whose factory therefore cannot fail, hang or repeat a value.
 */
export class Inventory<T> {
  /** Slots that hold a resource which is not being destroyed. */
  readonly live = new Set<Slot<T>>();
  /** A stack: its top is the hot slot for the next caller, and the bottom can age out. */
  readonly idle: Slot<T>[] = [];
  /** Once set, nothing goes idle. */
  closing = false;
  /** How many more returns may read the clock. Each sweep for idle resources renews it. */
  exactStamps = 0;
  created = 0;
  destroyed = 0;
  readonly #basics: Basics<T>;
  readonly #places: genericPool.Pool<Slot<T>>;
  readonly #destroys = new Set<Promise<unknown>>();
  readonly #onRoom: () => void;

  constructor(basics: Basics<T>, onRoom: () => void) {
    this.#basics = basics;
    this.#onRoom = onRoom;
    const blanks = { create: async () => new Slot<T>(), destroy: async () => {} };
    this.#places = genericPool.createPool(blanks, { max: basics.settings.maxSize });
  }

  /** Places that are free. */
  get room(): number {
    return this.#places.max - this.#places.borrowed - this.#places.pending;
  }

  get destroying(): number {
    return this.#destroys.size;
  }

  /** Only while there is room, since generic-pool cannot withdraw a request. */
  takePlace(): Promise<Slot<T>> {
    return this.#places.acquire();
  }

  freePlace(slot: Slot<T>): void {
    slot.state = 'gone';
    void this.#places.destroy(slot);
    this.#onRoom();
  }

  /** Puts a new resource in its slot, which stays busy. */
  fill(slot: Slot<T>, resource: T): void {
    this.live.add(slot);
    this.#record(slot, resource);
  }

  /** Destroys a resource whose place was given up before it came. */
  destroyLate(resource: T): void {
    const slot = new Slot<T>();
    this.#record(slot, resource);
    this.#destroy(slot, 'late', noop);
  }

  /**
   * The `idleSince` for a return. Reading the clock is a quarter of a checkout's cost, so a busy
   * pool leaves it to the next sweep, unless `validateAfterIdleMs` depends on it.
   */
  stampReturn(): number {
    if (this.#basics.settings.validateAfterIdleMs > 0) return now();
    if (this.exactStamps === 0) return Infinity;
    this.exactStamps--;
    return now();
  }

  shelve(slot: Slot<T>): void {
    if (this.closing) return this.retire(slot, 'closed');
    slot.state = 'idle';
    this.idle.push(slot);
  }

  /** Takes one given slot off the stack, and makes it busy. */
  unshelve(slot: Slot<T>): void {
    this.idle.splice(this.idle.lastIndexOf(slot), 1);
    slot.state = 'busy';
  }

  /** Has the resource destroyed: now if it is idle, and otherwise when its owner lets go. */
  condemn(slot: Slot<T>, reason: DestroyReason): void {
    if (reason === 'invalidated' || slot.doom === undefined) slot.doom = reason;
    if (slot.state !== 'idle') return;
    this.unshelve(slot);
    this.retire(slot, reason);
  }

  /** All are doomed before any hook runs, so that none can be lent on the way. */
  condemnAll(slots: readonly Slot<T>[], reason: DestroyReason): void {
    for (const slot of slots) slot.doom ??= reason;
    for (const slot of this.idle.toReversed()) if (slot.doom) this.condemn(slot, reason);
  }

  /** Destroys the resource of a slot that the caller owns, and then frees its place. */
  retire(slot: Slot<T>, reason: DestroyReason): void {
    this.#forget(slot);
    this.#destroy(slot, slot.doom ?? reason, () => this.freePlace(slot));
    // The place is still taken, but the minimum may now be short while another is free.
    this.#onRoom();
  }

  /** Frees the place of a resource that its holder keeps. */
  handOver(slot: Slot<T>): void {
    this.#forget(slot);
    this.freePlace(slot);
  }

  /** Resolves when every place is free and every destroy has ended. No place is taken after it. */
  async drain(): Promise<void> {
    await this.#places.drain();
    while (this.#destroys.size > 0) await Promise.all(this.#destroys);
  }

  #record(slot: Slot<T>, resource: T): void {
    slot.resource = resource;
    this.created++;
    this.#basics.events.emit('create', { resource });
  }

  #forget(slot: Slot<T>): void {
    slot.state = 'gone';
    this.live.delete(slot);
    this.#basics.timers.cancel(slot.expiry);
  }

  #destroy(slot: Slot<T>, reason: DestroyReason, then: () => void): void {
    this.destroyed++;
    this.#basics.events.emit('destroy', { resource: slot.resource, reason });
    const verdict = this.#basics.hooks.destroy(slot);
    if (typeof verdict === 'boolean') return then();
    this.#destroys.add(verdict);
    void verdict.then(() => {
      this.#destroys.delete(verdict);
      then();
    });
  }
}
