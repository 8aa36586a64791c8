import { now } from '../../core/clock.js';
import { Heap } from '../../core/heap.js';
import { SystemTimer } from '../../core/timer.js';
import type { Seat } from './seat.js';

/** A pool whose own resources have not come back for this long is treated as if it had none. */
const STALLED_MS = 1000;

/** A pool, as its group sees it. */
export interface Claimant {
  /** How many resources it has. */
  readonly resources: number;
  /** How many callers are in its queue. */
  readonly waiting: number;
  /** Its creates in flight. */
  readonly creating: number;
  /** Whether its last create failed. */
  readonly isFailing: boolean;
  /** How many resources of other pools are being destroyed to make room for it. The allocator sets it. */
  promised: number;
  /** When it began to wait for the group, or last got or released a resource. The allocator sets it. */
  progressAt: number;
  /** How many creates it would start now if the group had no limit. */
  wanted(): number;
  requestCreate(): void;
}

/**
 * Counts a group's capacity, and decides which pool gets it. The count is that of the pools' own slots:
 * each tells the allocator when it reserves one and when it frees one.
 *
 * A pool that needs a resource joins a line. The first in line gets spare capacity, or else that of the
 * longest idle resource, and then goes to the back. Busy resources move only at their release.
 */
export class Allocator {
  readonly maxSize: number;
  readonly name: string | undefined;
  readonly members = new Set<Claimant>();
  /** Slots taken over all the pools. */
  #taken = 0;
  /** Creates that are in flight or promised, over all the pools. */
  #arriving = 0;
  /** In order of arrival. A pool whose need has ended is dropped when its turn comes. */
  readonly #line = new Set<Claimant>();
  readonly #idle = new Heap<Seat>();
  #lastRank = 0;
  /** Fires when the longest idle resource is no longer kept for its own pool. */
  readonly #timer = new SystemTimer(() => this.#serveLine());
  #isServing = false;

  constructor(maxSize: number, name: string | undefined) {
    this.maxSize = maxSize;
    this.name = name;
  }

  /** The capacity that a pool could get without waiting for a holder. */
  get obtainable(): number {
    return this.maxSize - this.#taken + this.#idle.size;
  }

  /** Whether any pool is waiting for room. */
  get hasLine(): boolean {
    return this.#line.size > 0;
  }

  /** Whether the limit is what `member` is waiting for. */
  isHoldingBack(member: Claimant): boolean {
    return member.promised > 0 || this.#line.has(member);
  }

  leave(member: Claimant): void {
    this.members.delete(member);
    this.#line.delete(member);
    if (this.#line.size === 0) this.#timer.cancel();
  }

  /** Has `member` start the creates that it wants, now or when its turn comes. */
  ask(member: Claimant): void {
    if (!this.#needsMore(member)) return void this.#line.delete(member);
    if (this.#line.has(member)) return;
    member.progressAt = now();
    this.#line.add(member);
    this.#serveLine();
  }

  onCreateEnded(): void {
    this.#arriving--;
  }

  /** `seat` is that of the resource which was in the freed slot, if there was one. */
  onFreed(seat: Seat | undefined): void {
    this.#taken--;
    seat?.onFreed?.();
    this.#serveLine();
  }

  /** The place of a resource that has just been made or released, among those that are idle. */
  nextRank(): number {
    return ++this.#lastRank;
  }

  addIdle(seat: Seat): void {
    this.#idle.add(seat);
    this.#serveLine();
  }

  removeIdle(seat: Seat): void {
    this.#idle.remove(seat);
  }

  /**
   * Decides whether a resource that `owner` has just got back goes to another pool. If so it returns
   * `true`, and the owner must destroy it.
   *
   * It goes if that makes the two pools' shares more even, which cannot be undone by the same rule. It also
   * goes to a pool that is getting nowhere, but only once it has had its turn.
   */
  claimAtRelease(owner: Claimant, seat: Seat): boolean {
    const time = now();
    owner.progressAt = time;
    const ownersShare = shareOf(owner);
    // Each pool that this loop passes over has a share, so there are at most `maxSize` of them.
    for (const member of this.#line) {
      const share = shareOf(member);
      const isOwed = ownersShare > share + 1;
      const isStalled = share <= ownersShare && time - member.progressAt >= STALLED_MS;
      if (member === owner || !(isOwed || share === 0 || isStalled)) continue;
      if (!this.#needsMore(member)) {
        this.#line.delete(member);
        continue;
      }
      if (!isOwed && !seat.hasHadItsTurn(time)) return false;
      this.#promise(seat, member);
      return true;
    }
    return false;
  }

  /**
   * A create that hangs cannot be taken back. So a pool gets a second one in flight only if its last did
   * not fail, and only while creates take up less than half of the group.
   */
  #needsMore(member: Claimant): boolean {
    const hasOneComing = member.creating + member.promised > 0;
    if (hasOneComing && (member.isFailing || this.#arriving >= this.maxSize / 2)) return false;
    return member.wanted() > member.promised;
  }

  #serveLine(): void {
    // Reclaiming a resource runs its pool's hooks, which may come back here. The loop sees what they did.
    if (this.#isServing || this.#line.size === 0) return;
    this.#isServing = true;
    // The loop also visits a pool that has gone to the back of the line.
    for (const member of this.#line) {
      if (!this.#needsMore(member)) this.#line.delete(member);
      else if (!this.#findRoomFor(member)) break;
    }
    this.#isServing = false;
    if (this.#line.size === 0) this.#timer.cancel();
  }

  #findRoomFor(member: Claimant): boolean {
    if (this.#taken < this.maxSize) {
      this.#grant(member);
      this.#sendToBack(member);
      return true;
    }
    const seat = this.#idle.first;
    if (seat === undefined) return false;
    if (seat.keptUntil > now()) {
      this.#timer.fireBy(seat.keptUntil);
      return false;
    }
    this.#promise(seat, member);
    seat.reclaim();
    return true;
  }

  #grant(member: Claimant): void {
    this.#taken++;
    this.#arriving++;
    member.requestCreate();
  }

  /** Reserves the capacity of `seat` for `member`, from the moment that its resource is destroyed. */
  #promise(seat: Seat, member: Claimant): void {
    member.promised++;
    this.#arriving++;
    this.#sendToBack(member);
    seat.onFreed = () => {
      member.promised--;
      this.#arriving--;
      if (member.wanted() > 0) this.#grant(member);
    };
  }

  #sendToBack(member: Claimant): void {
    member.progressAt = now();
    this.#line.delete(member);
    if (this.#needsMore(member)) this.#line.add(member);
  }
}

/** The capacity that a pool has or is about to have. */
function shareOf(member: Claimant): number {
  return member.resources + member.creating + member.promised;
}
