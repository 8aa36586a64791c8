import type { ContextRunner } from '../../core/timer.js';
import type { DestroyReason } from '../api/events.js';
import type { TimerTask } from '../timer-group.js';

/** One unit of the pool's capacity, and the one resource that will ever fill it. */
export class Slot<T> {
  /** Set when its create succeeds. */
  resource!: T;
  /**
   * A slot is `'busy'` while a create, validate or reset runs on it. The code that made it busy
   * owns it, and must then lend it, make it idle or destroy it. Other code may only set `retired`.
   */
  state: 'busy' | 'idle' | 'lent' | 'gone' = 'busy';
  /** Once this is set the resource is never lent again: its owner destroys it, for this reason. */
  retired: DestroyReason | undefined = undefined;
  /** Set when work on the resource has failed. It is then validated before its next loan. */
  suspect = false;
  uses = 0;
  /**
   * When it was created or last released. `Infinity` means "just now": see `Inventory.releaseTime`.
   */
  idleSince = 0;
  /**
   * In a `fifo` pool, its place among the idle resources, from 1. It is 0 once it is taken for a
   * loan.
   */
  idleOrder = 0;
  /** When it last showed life: by its create, a validation, or work that succeeded. */
  seenAliveAt = 0;
  /** While it is lent: since when, if the `release` event has a listener. */
  lentAt: number | undefined = undefined;
  /** When it reaches `maxLifetimeMs`, and the timer that retires it then. */
  expiresAt = Infinity;
  expiry: TimerTask | undefined = undefined;
  /** While it is lent with `discardOnAbort`: removes the abort listener. */
  stopWatching: (() => void) | undefined = undefined;
  /** While it is lent: the borrower's async context, if the policy captures that. */
  inBorrowerContext: ContextRunner | undefined = undefined;
  /** While an async hook runs on it: stops waiting for that hook, which fails with `error`. */
  interrupt: ((error: Error) => void) | undefined = undefined;
}
