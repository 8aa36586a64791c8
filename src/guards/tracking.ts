import { dismissible } from './dismissible-guard.js';
import { defer, guard } from './guard.js';
import { cleaningUp, RunOnce, setGuardObserver } from './run-once.js';
import { captureStack, type PublicFunction } from './stack.js';
import { statedGuard } from './stated-guard.js';

/** A guard, lease or lock that is open, or whose async cleanup has not finished. */
export interface OpenGuard {
  /** Where it was taken. */
  readonly stack: string;
}

interface Tracked {
  readonly disposed: boolean;
}

/** For each running tracker, the guards that it has seen, and the stack at which each was taken. */
const trackers = new Set<Map<Tracked, string>>();

/**
 * Ended guards are dropped from a tracker's map when it grows past this size. Doing so only each
 * time that the map has doubled keeps it small, at a constant cost for each guard.
 */
let pruneAt = 0;

/**
 * It is `captureStack` while a tracker runs. {@link stackIfTracked} calls it by this name, so that
 * a program which never calls `trackGuards` has no code for stacks in its bundle.
 */
let captureIfTracked: typeof captureStack | undefined;

function record(made: Tracked): void {
  const stack = captureStack(guard, defer, dismissible, statedGuard, made.constructor);
  for (const seen of trackers) {
    seen.set(made, stack);
    if (seen.size > pruneAt) {
      dropEnded(seen);
      pruneAt = 2 * seen.size + 100;
    }
  }
}

function dropEnded(seen: Map<Tracked, string>): void {
  for (const guard of seen.keys()) {
    if (guard.disposed && !cleaningUp.has(guard)) seen.delete(guard);
  }
}

/**
 * Captures the caller's stack if `trackGuards` is on. Call it before a wait: the guard is made
 * after the wait, when its caller is no longer on the stack. Then pass the result to
 * {@link setTrackedStack}. `entry` is the public function that the user called.
 */
export function stackIfTracked(entry?: PublicFunction): string | undefined {
  return captureIfTracked?.(entry);
}

/**
 * Records `stack`, from {@link stackIfTracked}, as where `guard` was taken, and returns the guard.
 */
export function setTrackedStack<G extends Tracked>(guard: G, stack: string | undefined): G {
  if (stack === undefined) return guard;
  for (const seen of trackers) {
    if (seen.has(guard)) seen.set(guard, stack);
  }
  return guard;
}

/** Hides from the trackers a guard that is part of another, so that one mistake is listed once. */
export function untrack<G extends Tracked>(guard: G): G {
  for (const seen of trackers) seen.delete(guard);
  return guard;
}

/** Records every guard that is made until the tracker is disposed. See {@link trackGuards}. */
export class GuardTracker extends RunOnce<false> {
  static override readonly name: string = 'GuardTracker';
  readonly #seen = new Map<Tracked, string>();

  constructor() {
    super();
    untrack(this);
    trackers.add(this.#seen);
    setGuardObserver(record);
    captureIfTracked = captureStack;
  }

  /**
   * Each guard, lease or lock that was taken while tracking and has not ended, oldest first. One
   * whose async cleanup is still running has not ended.
   */
  open(): OpenGuard[] {
    dropEnded(this.#seen);
    return Array.from(this.#seen.values(), (stack) => ({ stack }));
  }

  protected override onEnd(): void {
    trackers.delete(this.#seen);
    if (trackers.size > 0) return;
    setGuardObserver(undefined);
    captureIfTracked = undefined;
  }
}

/**
 * Starts to record every guard, lease and lock, so that a test can find a `const` that should have
 * been `using`. It captures a stack for every guard in the process until it is disposed.
 *
 * @example
 * ```ts
 * import assert from 'node:assert';
 * import { trackGuards } from 'foundation-utils';
 * declare function codeUnderTest(): Promise<void>;
 *
 * using tracker = trackGuards();
 * await codeUnderTest();
 * assert.deepEqual(tracker.open(), []);
 * ```
 */
export function trackGuards(): GuardTracker {
  return new GuardTracker();
}
