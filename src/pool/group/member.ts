/** A pool, as its group's `Allocator` sees it. */
export interface Member {
  /** How many resources it has. */
  readonly resources: number;
  /** How many callers are in its queue. */
  readonly waiting: number;
  /** Its creates in flight. */
  readonly creating: number;
  /** Whether its last create failed. */
  readonly isFailing: boolean;
  /** How many creates it would start now if the group had no limit. */
  wanted(): number;
  requestCreate(): void;

  // Only the allocator writes the rest.

  /** How many resources of other pools are being destroyed to make room for it. */
  earmarked: number;
  /**
   * While it is in the line: since when it has neither been given capacity nor released a resource.
   */
  stuckSince: number;
  /** When it was last given a resource because it was stuck. */
  rescuedAt: number;
  /** Whether it has released any resource since then. */
  hasReleasedSinceRescue: boolean;
}

/** The capacity that a pool has, or is about to have. */
export function shareOf(member: Member): number {
  return member.resources + member.creating + member.earmarked;
}
