import { now } from '../../core/clock.js';
import { Heap } from '../../core/heap.js';
import { SystemTimer } from '../../core/timer.js';
import { FailingPools } from './failing-pools.js';
import { type Member, shareOf } from './member.js';
import { LONGEST_TURN_MS, type Seat } from './seat.js';

/**
 * A waiting pool is stuck if none of its resources has come back for this long, as with `LISTEN`.
 */
const STUCK_MS = 2000;

/**
 * Counts a group's capacity, and decides which pool gets it. A unit of that capacity is one of the
 * pools' own slots: a pool reserves one only when the allocator says so, and tells it when one is
 * freed.
 *
 * A pool that needs a resource joins a line. The first in line gets spare capacity, or else that of
 * the longest idle resource, and then goes to the back. A busy resource can move only at its
 * release.
 */
export class Allocator {
  readonly maxSize: number;
  readonly name: string | undefined;
  readonly members = new Set<Member>();
  /** Slots taken over all the pools. */
  #taken = 0;
  /** The sum of every pool's `creating` and `earmarked`. */
  #createsUnderWay = 0;
  /** In order of arrival. A pool whose need has ended is dropped when its turn comes. */
  readonly #line = new Set<Member>();
  readonly #idle = new Heap<Seat>();
  #lastRank = 0;
  readonly #failing: FailingPools;
  /** Fires when a pool in the line may take an idle resource that it could not take before. */
  readonly #timer = new SystemTimer(() => this.#serveLine());
  #isServing = false;

  constructor(maxSize: number, name: string | undefined) {
    this.maxSize = maxSize;
    this.name = name;
    this.#failing = new FailingPools(maxSize);
  }

  /** The capacity that a pool could get now, without waiting for a holder. */
  get obtainable(): number {
    const idle = this.#idle.first?.isKeptForOwner ? 0 : this.#idle.size;
    return this.maxSize - this.#taken + idle;
  }

  /** Whether any pool is waiting for room. */
  get hasLine(): boolean {
    return this.#line.size > 0;
  }

  get isFull(): boolean {
    return this.#taken >= this.maxSize;
  }

  isInLine(member: Member): boolean {
    return this.#line.has(member);
  }

  leave(member: Member): void {
    this.members.delete(member);
    this.#line.delete(member);
    this.#serveLine();
  }

  /** Has `member` start the creates that it wants, now or when its turn comes. */
  ask(member: Member): void {
    if (!this.#mayCreate(member)) this.#line.delete(member);
    else if (!this.#line.has(member)) this.#sendToBack(member);
    this.#serveLine();
  }

  onCreateEnded(member: Member): void {
    this.#createsUnderWay--;
    this.#failing.onTryEnded(member);
  }

  /** `seat` is that of the resource which was in the freed slot, if there was one. */
  onSlotFreed(seat: Seat | undefined): void {
    this.#taken--;
    const heir = seat?.earmarkedFor;
    if (heir !== undefined) {
      heir.earmarked--;
      this.#createsUnderWay--;
      if (heir.wanted() > 0) this.#grant(heir);
      else this.#failing.onTryEnded(heir);
    }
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
   * Decides whether a resource that `owner` has just got back makes room for another pool. If so it
   * returns
   * `true`, and the owner must destroy the resource.
   *
   * A pool that has at least two fewer than the owner gets the room at once. Shares that differ by
   * one are left alone, or the resource would go back and forth. But a pool that has nothing, or is
   * stuck, gets the room as soon as this resource has had its turn.
   */
  claimAtRelease(owner: Member, seat: Seat): boolean {
    owner.hasReleasedSinceRescue = true;
    if (!this.hasLine) return false;
    const time = now();
    owner.stuckSince = time;
    // A rescued pool has more than its share, and would otherwise lose the resource after one loan.
    if (time - owner.rescuedAt < LONGEST_TURN_MS) return false;
    for (const member of this.#line) {
      const share = shareOf(member);
      const isOwed = shareOf(owner) > share + 1;
      // A pool that never gives anything back is rescued only once, so that it cannot take
      // everything.
      const isStuck = member.hasReleasedSinceRescue && time - member.stuckSince >= STUCK_MS;
      if (member === owner || !(isOwed || share === 0 || isStuck)) continue;
      if (!this.#mayCreate(member)) this.#line.delete(member);
      if (!this.#mayDisplace(member)) continue;
      if (!isOwed && !seat.hasHadItsTurn(time)) return false;
      if (!isOwed && share > 0) {
        member.rescuedAt = time;
        member.hasReleasedSinceRescue = false;
      }
      this.#earmark(seat, member);
      return true;
    }
    return false;
  }

  /**
   * A create that hangs keeps its slot until its timeout. So a pool that has `underWay` creates
   * gets another only if its last did not fail, and only while creates take up less than half of
   * the group.
   */
  #mayCreate(member: Member, underWay = member.creating): boolean {
    const isCrowded = member.isFailing || this.#createsUnderWay >= this.maxSize / 2;
    return (underWay === 0 || !isCrowded) && member.wanted() > 0;
  }

  /**
   * Whether another pool's resource may be destroyed for `member`, beyond those earmarked for it.
   */
  #mayDisplace(member: Member): boolean {
    return (
      this.#failing.allowsDisplacing(member) &&
      this.#mayCreate(member, member.creating + member.earmarked) &&
      member.wanted() > member.earmarked
    );
  }

  #serveLine(): void {
    // Destroying a resource runs its pool's hooks, which may come back here. The loop sees what
    // they did.
    if (this.#isServing) return;
    this.#isServing = true;
    // The loop also visits a pool that has gone to the back of the line.
    for (const member of this.#line) {
      if (!this.#mayCreate(member)) {
        this.#line.delete(member);
      } else if (!this.isFull) {
        if (this.#failing.admits(member)) this.#grant(member);
      } else if (!this.#displaceIdleFor(member)) {
        break;
      }
    }
    this.#isServing = false;
    if (!this.hasLine) this.#timer.cancel();
  }

  /**
   * Destroys the longest idle resource, if `member` may have its room. Returns `false` if no pool
   * could.
   */
  #displaceIdleFor(member: Member): boolean {
    const seat = this.#idle.first;
    if (seat === undefined) return false;
    if (seat.isKeptForOwner) {
      this.#timer.fireBy(seat.keptUntil);
      return false;
    }
    if (this.#mayDisplace(member)) {
      this.#earmark(seat, member);
      seat.evict();
    } else if (member.isFailing && now() < this.#failing.pausedUntil) {
      this.#timer.fireBy(this.#failing.pausedUntil);
    }
    return true;
  }

  #grant(member: Member): void {
    this.#taken++;
    this.#createsUnderWay++;
    this.#failing.onCapacityGiven(member);
    member.requestCreate();
    this.#sendToBack(member);
  }

  /**
   * The pool stays in the line, since other capacity may come free before that resource is
   * destroyed.
   */
  #earmark(seat: Seat, member: Member): void {
    seat.earmarkedFor = member;
    member.earmarked++;
    this.#createsUnderWay++;
    this.#failing.onCapacityGiven(member);
    this.#sendToBack(member);
  }

  #sendToBack(member: Member): void {
    member.stuckSince = now();
    this.#line.delete(member);
    if (this.#mayCreate(member)) this.#line.add(member);
  }
}
