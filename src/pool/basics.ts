import type { Runner } from '../core/timer.js';
import { captureContext } from '../context/storage.js';
import { TimerGroup } from './timer-group.js';
import type { Settings } from './config.js';
import { Events } from './events.js';
import type { ResourceFactory } from './factory.js';
import { Hooks } from './hooks.js';

/** What every part of one pool shares. */
export interface Basics<T> {
  readonly settings: Settings;
  /** The async context in which the pool was made: the one for hooks, listeners and timers. */
  readonly home: Runner;
  readonly timers: TimerGroup;
  readonly events: Events<T>;
  readonly hooks: Hooks<T>;
}

export function makeBasics<T>(settings: Settings, factory: ResourceFactory<T>): Basics<T> {
  const home = captureContext();
  const shared = { settings, home, timers: new TimerGroup(home), events: new Events<T>(home) };
  return { ...shared, hooks: new Hooks(factory, shared) };
}
