import { now } from '../../core/clock.js';
import type { Slot } from '../lifecycle/slot.js';
import type { Allocator } from './allocator.js';
import type { Member } from './member.js';
import { Seat } from './seat.js';

// A busy pool's resource is idle for a moment between two loans. If it went to a waiting pool each
// time, every loan would cost a create. So once a pool has lost a resource that way and wanted it
// back within a brief pause, what it releases while others wait is kept for it for that long. A
// pause is brief if it is shorter than the pool's last create, within these bounds.
const SHORTEST_PAUSE_MS = 5;
const LONGEST_PAUSE_MS = 100;

/** What a membership needs from the other parts of its pool. They are made after it. */
export interface MemberParts<T> {
  readonly settings: { readonly maxConcurrentCreates: number };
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
    readonly retries: { readonly hasLastFailed: boolean };
    wanted(): number;
    requestOne(): void;
  };
}

/** One pool's side of its group. The pool's parts tell it what happens to their slots. */
export class Membership<T> implements Member {
  readonly allocator: Allocator;
  earmarked = 0;
  stuckSince = 0;
  rescuedAt = -Infinity;
  hasReleasedSinceRescue = true;
  #briefPauseMs = SHORTEST_PAUSE_MS;
  /** When it last released a resource, had no waiter of its own, and another pool was waiting. */
  #contestedAt = -Infinity;
  #idlesOnlyBriefly = false;
  readonly #seats = new Map<Slot<T>, Seat>();
  readonly #parts: MemberParts<T>;

  constructor(allocator: Allocator, parts: MemberParts<T>) {
    this.allocator = allocator;
    this.#parts = parts;
    allocator.members.add(this);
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
    return this.#parts.creator.retries.hasLastFailed;
  }

  wanted(): number {
    const { creator, inventory, settings } = this.#parts;
    // A pool that has both waiters and an idle resource is in the middle of lending it, and will
    // ask again.
    if (inventory.idle.length > 0) return 0;
    // A create beyond `maxConcurrentCreates` would hold a slot of the group without running.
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
    return beingChecked + this.creating + this.earmarked + this.allocator.obtainable;
  }

  get isInLine(): boolean {
    return this.allocator.isInLine(this);
  }

  /** Has the creates that the pool wants started, now or when the group has room for them. */
  ask(): void {
    const isSoonAfter = now() - this.#contestedAt <= this.#briefPauseMs;
    if (isSoonAfter && this.wanted() > 0) this.#idlesOnlyBriefly = true;
    this.allocator.ask(this);
    if (this.room === 0) this.#parts.checkout.tryWaits.giveUp();
  }

  onFilled(slot: Slot<T>, createMs: number): void {
    this.#briefPauseMs = Math.min(Math.max(createMs, SHORTEST_PAUSE_MS), LONGEST_PAUSE_MS);
    const seat = new Seat(createMs, () => {
      this.#idlesOnlyBriefly = false;
      this.#parts.inventory.retire(slot, 'idle');
    });
    seat.rank = this.allocator.nextRank();
    this.#seats.set(slot, seat);
  }

  onCreateEnded(): void {
    this.allocator.onCreateEnded(this);
  }

  /**
   * Call it after each release. It returns `true` if another pool takes the slot: destroy the
   * resource.
   */
  offerToGroup(slot: Slot<T>): boolean {
    const seat = this.#seatOf(slot);
    seat.loans = slot.uses;
    seat.rank = this.allocator.nextRank();
    seat.keptUntil = -Infinity;
    if (this.allocator.hasLine) {
      if (this.waiting === 0) this.#contestedAt = now();
      if (this.#idlesOnlyBriefly) seat.keptUntil = now() + this.#briefPauseMs;
    }
    return this.allocator.claimAtRelease(this, seat);
  }

  /** The group may destroy the resource before this returns. */
  onIdle(slot: Slot<T>): void {
    this.allocator.addIdle(this.#seatOf(slot));
  }

  onBusy(slot: Slot<T>): void {
    this.allocator.removeIdle(this.#seatOf(slot));
  }

  onSlotFreed(slot: Slot<T>): void {
    const seat = this.#seats.get(slot);
    this.#seats.delete(slot);
    this.allocator.onSlotFreed(seat);
  }

  leave(): void {
    this.allocator.leave(this);
  }

  #seatOf(slot: Slot<T>): Seat {
    // A slot has a seat from when it is filled until it is freed, and can be lent or idle only
    // meanwhile.
    return this.#seats.get(slot) as Seat;
  }
}
