import { now } from '../../core/clock.js';
import type { DestroyReason } from '../api/events.js';
import type { TimerTask } from '../timer-group.js';

/** One unit of the pool's capacity, and the one resource that will ever fill it. */
export class Slot<T> {
  /** Set when its create succeeds. */
  resource!: T;
  /**
   * Whoever made it `'busy'` (with a create, validate or reset) must move it on. Others may only
   * retire it, so that a resource never has two owners.
   */
  state: 'busy' | 'idle' | 'lent' | 'gone' = 'busy';
  /** Why it must be destroyed as soon as nobody has it. It is never lent again. */
  retired: DestroyReason | undefined = undefined;
  /** Work on it has failed, so it is validated however lately it was returned. */
  suspect = false;
  uses = 0;
  /** When it was created or last returned; `Infinity` for so lately that no clock was read yet. */
  idleSince = 0;
  expiresAt = Infinity;
  expiry: TimerTask | undefined = undefined;
  /** While it is lent with `discardOnAbort`: removes the abort listener. */
  stopWatching: (() => void) | undefined = undefined;
  /** While an async hook runs on it: stops waiting for that hook, which fails with `error`. */
  interrupt: ((error: Error) => void) | undefined = undefined;

  hasIdled(ms: number): boolean {
    return this.idleSince !== Infinity && now() - this.idleSince >= ms;
  }
}
