import { dismissible } from './dismissible-guard.js';
import { defer, guard } from './guard.js';
import { observer, RunOnce, setObserver } from './run-once.js';
import { captureStack, type PublicFunction } from './stack.js';
import { statedGuard } from './stated-guard.js';

/** A guard, lease or lock that has not ended. */
export interface OpenGuard {
  /** Where it was taken. */
  readonly stack: string;
}

interface Tracked {
  readonly disposed: boolean;
}

/** What each running tracker has seen, and where it was taken. */
const trackers = new Set<Map<Tracked, string>>();

/** Pruning a map whenever it has doubled keeps it small at a constant cost for each guard. */
let pruneAt = 0;

function record(made: Tracked): void {
  const stack = captureStack(guard, defer, dismissible, statedGuard, made.constructor);
  for (const seen of trackers) {
    seen.set(made, stack);
    if (seen.size > pruneAt) pruneAt = 2 * prune(seen).size + 100;
  }
}

function prune(seen: Map<Tracked, string>): Map<Tracked, string> {
  for (const guard of seen.keys()) if (guard.disposed) seen.delete(guard);
  return seen;
}

/**
 * For a guard that will be made after a wait, when its caller is no longer on the stack. `entry` is
 * as for {@link captureStack}.
 */
export function stackIfTracked(entry?: PublicFunction): string | undefined {
  return observer === undefined ? undefined : captureStack(entry);
}

/** Credits `guard` to the stack from {@link stackIfTracked}, if there is one. */
export function setTrackedStack<G extends Tracked>(guard: G, stack: string | undefined): G {
  if (stack === undefined) return guard;
  for (const seen of trackers) if (seen.has(guard)) seen.set(guard, stack);
  return guard;
}

/** Hides a guard that is part of another, so that one mistake is listed once. */
export function untrack<G extends Tracked>(guard: G): G {
  for (const seen of trackers) seen.delete(guard);
  return guard;
}

/** Records guards from its making until its end. See {@link trackGuards}. */
export class GuardTracker extends RunOnce<false> {
  static override readonly name: string = 'GuardTracker';
  readonly #seen = new Map<Tracked, string>();

  constructor() {
    super();
    untrack(this);
    trackers.add(this.#seen);
    setObserver(record);
  }

  /** Each guard, lease or lock that was taken while tracking and has not ended, oldest first. */
  open(): OpenGuard[] {
    return Array.from(prune(this.#seen).values(), (stack) => ({ stack }));
  }

  protected override onEnd(): void {
    trackers.delete(this.#seen);
    if (trackers.size === 0) setObserver(undefined);
  }
}

/**
 * For tests: finds the `const` that should have been `using`. It captures a stack for every guard
 * in the process until it is disposed.
 */
export function trackGuards(): GuardTracker {
  return new GuardTracker();
}
