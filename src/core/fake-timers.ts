// Everything that the package knows about fake timers. Users test their own timeouts under the fake
// timers of Vitest, Jest, Sinon or `node:test`, and a pool or a lock often outlives one test, so
// the fakes may be installed, cleared or removed while our timers are set.
// `test/pool/programs/scenarios.cjs` plays those situations under each tool.

import { noop } from './sequence.js';

/** Something that tells the time in milliseconds, as `performance` does. */
export interface TimeSource {
  now(): number;
}

type TimeoutHandle = ReturnType<typeof setTimeout>;

/** The last answer of {@link installedTimeSource}, and the globals for which it holds. */
let chosen: { source: TimeSource; performance: TimeSource; setTimeout: unknown } | undefined;

/**
 * The clock that the current `setTimeout` runs on. It is the same object until a global is
 * replaced.
 *
 * For every tool: a test may fake `setTimeout` and leave `performance` real, as `node:test` always
 * does. Deadlines read from `performance` would then not come when the test moves its clock.
 */
export function installedTimeSource(): TimeSource {
  // A bare engine may have been given timers by its host, but no `performance`.
  const performance: TimeSource = globalThis.performance ?? Date;
  const { setTimeout } = globalThis;
  if (chosen?.performance !== performance || chosen.setTimeout !== setTimeout) {
    const fake = sinonClock() ?? nodeTestClock();
    const source = fake === undefined ? performance : ignoringRewinds(fake);
    chosen = { source, performance, setTimeout };
  }
  return chosen.source;
}

/** The fake clock of Vitest, Jest or Sinon. Each attaches it to its `setTimeout` function. */
function sinonClock(): TimeSource | undefined {
  const { clock } = globalThis.setTimeout as { clock?: { performance?: TimeSource } };
  return clock?.performance;
}

/** The longest delay that `setTimeout` accepts, so that a probe is never due. */
const PROBE_DELAY_MS = 2 ** 31 - 1;

/**
 * The fake clock of `node:test`, whose `setTimeout` is a bound method. That tool shows its time
 * only in the handle of a timer, so each reading sets a timer and looks at when it is due.
 */
function nodeTestClock(): TimeSource | undefined {
  const { setTimeout, clearTimeout } = globalThis;
  if (!setTimeout.name.startsWith('bound ')) return undefined;
  const probe = (): number => {
    const handle = setTimeout(noop, PROBE_DELAY_MS);
    clearTimeout(handle);
    return nodeTestDueTime(handle) ?? NaN;
  };
  return Number.isNaN(probe()) ? undefined : { now: probe };
}

/** When a mock timer of `node:test` is due, or `undefined` for the handle of any other timer. */
function nodeTestDueTime(handle: unknown): number | undefined {
  return (handle as { runAt?: number } | undefined)?.runAt;
}

/**
 * Makes a fake clock monotonic. For every tool: clearing the timers between two tests, as
 * `vi.clearAllTimers()` does, also turns the tool's clock back.
 */
function ignoringRewinds(fake: TimeSource): TimeSource {
  let lastTime = 0;
  let rewoundMs = 0;
  return {
    now() {
      const time = fake.now();
      if (time < lastTime) rewoundMs += Math.ceil(lastTime - time);
      lastTime = time;
      return time + rewoundMs;
    },
  };
}

/** Whether the time was last read from a test tool's fake clock. */
function clockIsFake(): boolean {
  return chosen !== undefined && chosen.source !== chosen.performance;
}

/**
 * Whether the arrival clock may tell a flood of callers by how little time passes between them.
 *
 * For every tool: fake time stands still, so any run of callers would look like a flood. Their
 * timeouts would then count from the test's next tick, and fire later than the test expects.
 */
export function canDetectFloods(): boolean {
  return !clockIsFake();
}

/**
 * Whether a timer that we have set may no longer exist, and so must be set again before anyone
 * depends on it.
 *
 * For Vitest, Jest and Sinon: `clearAllTimers()` drops our timer but replaces no global, so we
 * cannot see that it happened. The same goes for a reset and a new `enable()` in `node:test`.
 */
export function timersMayHaveBeenCleared(): boolean {
  return clockIsFake();
}

/** Real timers run on a coarser clock and can fire up to 2 ms early. One this early is a fake. */
const FAKE_EARLINESS_MS = 5;

/**
 * A pending `setTimeout` call, which remembers the globals that were installed when it was made.
 */
export class PendingTimeout {
  readonly handle: TimeoutHandle;
  readonly #setTimeout = globalThis.setTimeout;
  readonly #clearTimeout = globalThis.clearTimeout;

  constructor(callback: () => void, delayMs: number) {
    this.handle = setTimeout(callback, delayMs);
  }

  /**
   * Whether `setTimeout` has been replaced since this timeout was set, so that it must be set
   * again.
   *
   * For every tool: a pool that was made before the fakes has a real timer, which the test's clock
   * does not move. A pool that outlives the fakes has a fake timer, which will never fire.
   */
  get setTimeoutWasReplaced(): boolean {
    return this.#setTimeout !== setTimeout;
  }

  /** Whether both timer functions have been replaced, as they are when fakes come or go. */
  get timersWereSwapped(): boolean {
    return this.#clearTimeout !== clearTimeout && this.setTimeoutWasReplaced;
  }

  /**
   * Clears it with the `clearTimeout` that matches its handle, whichever is installed now.
   *
   * For `node:test`: after `mock.timers.reset()`, clearing an old handle would remove some other
   * timer. Its timers are therefore left to fire, and the callback must ignore that.
   */
  clear(): void {
    if (nodeTestDueTime(this.handle) !== undefined) return;
    // Browsers refuse to run `clearTimeout` as a method of another object.
    const clearTimeout = this.#clearTimeout;
    clearTimeout(this.handle);
  }

  /**
   * Given that it fired `earlyMs` before our clock says it was due, whether fake time has passed
   * that our clock did not see.
   *
   * For a tool that we do not recognise, or a hand-written stub of `setTimeout`: such timers show
   * their time only by firing. Taken for an early real timer, it would be set again without end.
   */
  showsUnseenFakeTime(earlyMs: number): boolean {
    return earlyMs >= FAKE_EARLINESS_MS && !this.setTimeoutWasReplaced;
  }
}
