import type { ContextRunner } from '../core/timer.js';
import type { Settings } from './api/config.js';
import type { Events } from './events.js';
import type { Membership } from './group/membership.js';
import type { PoolPolicy } from './policy.js';
import type { TimerGroup } from './timer-group.js';

/** What every part of one pool may use. `parts.ts` makes these, and then the parts themselves. */
export interface Services<T> {
  readonly settings: Settings;
  readonly policy: PoolPolicy<T>;
  /** Runs a hook, listener or timer in the async context in which the pool was made. */
  readonly inPoolContext: ContextRunner;
  readonly timers: TimerGroup;
  readonly events: Events<T>;
  /** Only a pool that is in a group has one. */
  readonly membership: Membership<T> | undefined;
}
