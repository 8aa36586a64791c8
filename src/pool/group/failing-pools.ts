import { now } from '../../core/clock.js';
import type { Member } from './member.js';

/** After a create has failed, failing pools may not displace a working resource for this long. */
const PAUSE_MS = 1000;

/** Limits what a group's pools that cannot connect may cost the others, all of them together. */
export class FailingPools {
  /** Until then, a failing pool gets only spare capacity. */
  pausedUntil = -Infinity;
  /** The failing pools that have been given capacity for another try. */
  readonly #retrying = new Set<Member>();
  readonly #mostRetrying: number;

  constructor(groupSize: number) {
    this.#mostRetrying = Math.max(Math.floor(groupSize / 2), 1);
  }

  /**
   * Whether `member` may have capacity now. Retries that hang can then fill only half of the group.
   */
  admits(member: Member): boolean {
    if (!member.isFailing || this.#retrying.has(member)) return true;
    return this.#retrying.size < this.#mostRetrying;
  }

  /** Whether another pool's resource may be destroyed for `member` now. */
  allowsDisplacing(member: Member): boolean {
    return !member.isFailing || (this.admits(member) && now() >= this.pausedUntil);
  }

  onCapacityGiven(member: Member): void {
    if (member.isFailing) this.#retrying.add(member);
  }

  /**
   * Call it when capacity that `member` was given has been used, or has turned out not to be
   * needed.
   */
  onTryEnded(member: Member): void {
    if (member.creating + member.earmarked === 0 || !member.isFailing)
      this.#retrying.delete(member);
    if (member.isFailing) this.pausedUntil = now() + PAUSE_MS;
  }
}
