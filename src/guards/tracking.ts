import { observer, RunOnce, setObserver } from './run-once.js';

/** A guard, lease or lock that has not ended. */
export interface OpenGuard {
  /** Where it was taken. */
  readonly stack: string;
}

interface Tracked {
  readonly disposed: boolean;
}

/** What each running tracker has seen, and where it was taken. */
const ledgers = new Set<Map<Tracked, string>>();

/** Pruning whenever a ledger has doubled keeps it small at a constant cost for each guard. */
let pruneAt = 0;

function record(guard: Tracked): void {
  const stack = captureStack();
  for (const ledger of ledgers) {
    ledger.set(guard, stack);
    if (ledger.size > pruneAt) pruneAt = 2 * prune(ledger).size + 100;
  }
}

function prune(ledger: Map<Tracked, string>): Map<Tracked, string> {
  for (const guard of ledger.keys()) if (guard.disposed) ledger.delete(guard);
  return ledger;
}

/** Room for this package's own frames, which alone can fill the ten that V8 keeps by default. */
const OWN_FRAMES = 15;

/** The frames that led here, without the `Error` line that V8 puts above them. */
export function captureStack(): string {
  const limit: unknown = Error.stackTraceLimit;
  // `Reflect.set` does not throw where the built-ins are frozen.
  const raised =
    typeof limit === 'number' && Reflect.set(Error, 'stackTraceLimit', limit + OWN_FRAMES);
  const error = new Error();
  if (raised) Error.stackTraceLimit = limit;
  return (error.stack ?? '').replace(/^Error:? *\n/, '');
}

/** For a guard that will be made after a wait, when its caller is no longer on the stack. */
export function stackIfTracked(): string | undefined {
  return observer === undefined ? undefined : captureStack();
}

/** Credits `guard` to the stack from {@link stackIfTracked}, if there is one. */
export function retrace<G extends Tracked>(guard: G, stack: string | undefined): G {
  if (stack === undefined) return guard;
  for (const ledger of ledgers) if (ledger.has(guard)) ledger.set(guard, stack);
  return guard;
}

/** Hides a guard that is part of another, so that one mistake is listed once. */
export function untrack<G extends Tracked>(guard: G): G {
  for (const ledger of ledgers) ledger.delete(guard);
  return guard;
}

/** Records guards from its making until its end. See {@link trackGuards}. */
export class GuardTracker extends RunOnce<false> {
  readonly #ledger = new Map<Tracked, string>();

  constructor() {
    super();
    untrack(this);
    ledgers.add(this.#ledger);
    setObserver(record);
  }

  /** Each guard, lease or lock that was taken while tracking and has not ended, oldest first. */
  open(): OpenGuard[] {
    return Array.from(prune(this.#ledger).values(), (stack) => ({ stack }));
  }

  protected override onEnd(): void {
    ledgers.delete(this.#ledger);
    if (ledgers.size === 0) setObserver(undefined);
  }
}

/**
 * For tests: finds the `const` that should have been `using`. It captures a stack for every guard
 * in the process until it is disposed.
 */
export function trackGuards(): GuardTracker {
  return new GuardTracker();
}
