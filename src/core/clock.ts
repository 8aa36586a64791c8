// Deadlines are moments on this clock, and `setTimeout` wakes us for them, so the two must agree.
// The clock therefore reads the time of whichever timers are installed, real or fake. When those
// change, it carries on from where it was, so that earlier deadlines keep their meaning.

import { installedTimeSource, type TimeSource } from './fake-timers.js';

let source: TimeSource | undefined;
/** Added to the time of `source`. It is a whole number, so that fake times stay exact. */
let offsetMs = 0;

/**
 * The time in milliseconds, on a monotonic clock. Only the difference of two readings has meaning.
 */
export function now(): number {
  const installed = installedTimeSource();
  if (installed !== source) {
    if (source !== undefined) offsetMs += Math.floor(source.now() - installed.now());
    source = installed;
  }
  return installed.now() + offsetMs;
}

/** Moves the clock forward by at least `ms`. */
export function advanceClock(ms: number): void {
  offsetMs += Math.ceil(ms);
}
