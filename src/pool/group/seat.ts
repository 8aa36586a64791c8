import { now } from '../../core/clock.js';
import type { Ranked } from '../../core/heap.js';

// When there are more busy pools than resources, the pools take turns. A turn must be long enough to be
// worth the destroy and the create that it costs, and short enough that the others do not time out.
const LOANS_PER_TURN = 20;
const CREATE_TIMES_PER_TURN = 4;
const LONGEST_TURN_MS = 500;

/** A group's record of one resource. */
export class Seat implements Ranked {
  /** Idle seats are in a heap, in the order of their last release. */
  rank = 0;
  heapIndex = -1;
  /** While it is idle: the moment until which it is kept for its own pool. */
  keptUntil = 0;
  /** How many loans of the resource have ended. */
  loans = 0;
  /** Has the resource's pool destroy it. Call it only while the resource is idle. */
  readonly reclaim: () => void;
  /** Set when it is destroyed to make room for another pool. Call it when its capacity is free. */
  onFreed: (() => void) | undefined;
  readonly #createdAt = now();
  readonly #createMs: number;

  constructor(createMs: number, reclaim: () => void) {
    this.#createMs = createMs;
    this.reclaim = reclaim;
  }

  hasHadItsTurn(time: number): boolean {
    const ageMs = time - this.#createdAt;
    if (ageMs >= LONGEST_TURN_MS) return true;
    return this.loans >= LOANS_PER_TURN && ageMs >= CREATE_TIMES_PER_TURN * this.#createMs;
  }
}
