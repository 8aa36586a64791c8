import { now } from '../../core/clock.js';
import type { Ranked } from '../../core/heap.js';
import type { Member } from './member.js';

// When there are more busy pools than resources, the pools take turns. A turn must be long enough
// to be worth the destroy and the create that it costs, and short enough that the others do not
// time out.
const LOANS_PER_TURN = 20;
const CREATE_TIMES_PER_TURN = 4;
export const LONGEST_TURN_MS = 500;

/** A group's record of one resource. */
export class Seat implements Ranked {
  /** Idle seats are in a heap, in the order of their last release. */
  rank = 0;
  heapIndex = -1;
  /** While it is idle: the moment until which it is kept for its own pool. */
  keptUntil = -Infinity;
  /** How many loans of the resource have ended. */
  loans = 0;
  /** Has the resource's pool destroy it. Call it only while the resource is idle. */
  readonly evict: () => void;
  /** The pool for which it is being destroyed, if it is. */
  earmarkedFor: Member | undefined;
  readonly #createdAt = now();
  readonly #createMs: number;

  constructor(createMs: number, evict: () => void) {
    this.#createMs = createMs;
    this.evict = evict;
  }

  get isKeptForOwner(): boolean {
    return this.keptUntil > now();
  }

  hasHadItsTurn(time: number): boolean {
    const ageMs = time - this.#createdAt;
    if (ageMs >= LONGEST_TURN_MS) return true;
    return this.loans >= LOANS_PER_TURN && ageMs >= CREATE_TIMES_PER_TURN * this.#createMs;
  }
}
