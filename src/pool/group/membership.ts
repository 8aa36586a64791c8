import { now } from '../../core/clock.js';
import type { Settings } from '../api/config.js';
import type { Slot } from '../lifecycle/slot.js';
import type { Allocator, Claimant } from './allocator.js';
import { Seat } from './seat.js';

/**
 * A busy pool's resource is idle for a moment between two loans. If it went to a waiting pool each time,
 * every loan would cost a create. So once a pool has lost a resource that way and wanted it back within
 * this time, what it releases while others wait is kept for it for this long.
 */
const BRIEF_IDLE_MS = 5;

/** What a membership needs from the other parts of its pool. They are made after it. */
interface Parts<T> {
  readonly settings: Settings;
  readonly inventory: {
    readonly live: ReadonlySet<Slot<T>>;
    readonly idle: readonly Slot<T>[];
    retire(slot: Slot<T>, reason: 'idle'): void;
  };
  readonly checkout: {
    readonly queue: { readonly size: number };
    readonly lentCount: number;
    readonly tryWaits: { giveUp(): void };
  };
  readonly creator: {
    readonly pending: number;
    readonly retries: { readonly failures: number };
    wanted(): number;
    requestOne(): void;
  };
}

/** One pool's side of its group. The pool's parts tell it what happens to their slots. */
export class Membership<T> implements Claimant {
  readonly group: Allocator;
  promised = 0;
  progressAt = 0;
  /** When it last released a resource, had no waiter of its own, and another pool was waiting. */
  #contestedAt = -Infinity;
  /** See {@link BRIEF_IDLE_MS}. */
  #idlesOnlyBriefly = false;
  readonly #seats = new Map<Slot<T>, Seat>();
  readonly #parts: Parts<T>;

  constructor(group: Allocator, parts: Parts<T>) {
    this.group = group;
    this.#parts = parts;
    group.members.add(this);
  }

  // What the group asks of the pool.

  get resources(): number {
    return this.#parts.inventory.live.size;
  }

  get waiting(): number {
    return this.#parts.checkout.queue.size;
  }

  get creating(): number {
    return this.#parts.creator.pending;
  }

  get isFailing(): boolean {
    return this.#parts.creator.retries.failures > 0;
  }

  wanted(): number {
    const { creator, inventory, settings } = this.#parts;
    // A pool that has both waiters and an idle resource is in the middle of lending it, and will ask again.
    if (inventory.idle.length > 0) return 0;
    // A create that only waited for its turn to start would keep capacity from the other pools.
    return Math.min(creator.wanted(), settings.maxConcurrentCreates - creator.pending);
  }

  requestCreate(): void {
    this.#parts.creator.requestOne();
  }

  // What the pool asks of the group, and tells it.

  /** How many callers the group's limit would let the pool serve without a wait for a holder. */
  get room(): number {
    const { checkout, inventory } = this.#parts;
    const beingChecked = this.resources - checkout.lentCount - inventory.idle.length;
    return beingChecked + this.creating + this.promised + this.group.obtainable;
  }

  get isHeldBack(): boolean {
    return this.group.isHoldingBack(this);
  }

  /** Has the creates that the pool wants started, now or when the group has room for them. */
  ask(): void {
    const isSoonAfter = now() - this.#contestedAt <= BRIEF_IDLE_MS;
    if (isSoonAfter && this.wanted() > 0) this.#idlesOnlyBriefly = true;
    this.group.ask(this);
    if (this.room === 0) this.#parts.checkout.tryWaits.giveUp();
  }

  onFilled(slot: Slot<T>, createMs: number): void {
    const seat = new Seat(createMs, () => {
      this.#idlesOnlyBriefly = false;
      this.#parts.inventory.retire(slot, 'idle');
    });
    seat.rank = this.group.nextRank();
    this.#seats.set(slot, seat);
  }

  /** Call it after each release. If it returns `true`, destroy the resource: another pool gets its place. */
  mustGiveUp(slot: Slot<T>): boolean {
    const seat = this.#seatOf(slot);
    seat.loans = slot.uses;
    seat.rank = this.group.nextRank();
    seat.keptUntil = 0;
    if (!this.group.hasLine) return false;
    if (this.waiting === 0) this.#contestedAt = now();
    if (this.#idlesOnlyBriefly) seat.keptUntil = now() + BRIEF_IDLE_MS;
    return this.group.claimAtRelease(this, seat);
  }

  /** The group may destroy the resource before this returns. */
  onIdle(slot: Slot<T>): void {
    this.group.addIdle(this.#seatOf(slot));
  }

  onBusy(slot: Slot<T>): void {
    this.group.removeIdle(this.#seatOf(slot));
  }

  onFreed(slot: Slot<T>): void {
    const seat = this.#seats.get(slot);
    this.#seats.delete(slot);
    this.group.onFreed(seat);
  }

  leave(): void {
    this.group.leave(this);
  }

  #seatOf(slot: Slot<T>): Seat {
    // A slot has a seat from when it is filled until it is freed, and can be lent or idle only meanwhile.
    return this.#seats.get(slot) as Seat;
  }
}
