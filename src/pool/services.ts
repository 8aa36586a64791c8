import type { ContextRunner } from '../core/timer.js';
import type { Settings } from './api/config.js';
import type { Events } from './api/events.js';
import type { TimerGroup } from './timer-group.js';

/** The settings, timers and events that every part of one pool uses. */
export interface Services<T> {
  readonly settings: Settings;
  /** Runs a hook, listener or timer in the async context in which the pool was made. */
  readonly inPoolContext: ContextRunner;
  readonly timers: TimerGroup;
  readonly events: Events<T>;
}
