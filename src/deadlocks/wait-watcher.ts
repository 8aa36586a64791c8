import { now } from '../core/clock.js';
import type { Grant, Lock, LockObserver } from '../core/lock-observer.js';
import { warnOfError } from '../core/process-warning.js';
import { attempt, noop } from '../core/sequence.js';
import { SystemTimer } from '../core/timer.js';
import type { Waiter } from '../core/queue/waiter.js';
import { RunOnce } from '../guards/run-once.js';
import { type DeadlockError, deadlockError } from './errors.js';
import { TaskHolds } from './task-holds.js';
import { findDeadlock, type Wait } from './wait-graph.js';

/** What one detector has asked for. With no `onDeadlock`, it wants each cycle broken. */
export interface Detection {
  readonly afterMs: number;
  readonly onDeadlock: ((error: DeadlockError) => unknown) | undefined;
}

interface WatchedWait extends Wait {
  /** When the wait began or, if later, when the capacity of its lock last fell. */
  since: number;
  /** Whether it has been part of a cycle that was reported. */
  isReported?: boolean;
  /** Takes the wait out of its queue and rejects it. */
  fail(error: Error): void;
}

/**
 * Keeps the waits that could be part of a cycle, and reports or breaks each cycle that has lasted.
 */
export class WaitWatcher implements LockObserver {
  readonly #tasks = new TaskHolds();
  /** The waits in progress, oldest first. */
  readonly #waits = new Set<WatchedWait>();
  /**
   * Fires when a wait has lasted `afterMs`. It also keeps the process alive, which would otherwise
   * exit in silence once all of its tasks were deadlocked.
   */
  readonly #timer = new SystemTimer(() => this.#findDeadlocks());
  #detections: readonly Detection[] = [];
  /** The shortest delay that any detector has asked for. */
  #afterMs = Infinity;

  setDetections(detections: readonly Detection[]): void {
    this.#detections = detections;
    this.#afterMs = Math.min(...detections.map(({ afterMs }) => afterMs));
    this.#setTimerForWaits();
  }

  stop(): void {
    this.#tasks.stop();
    this.#waits.clear();
    this.#timer.cancel();
  }

  onAcquired(lock: Lock, grant: Grant, weight: number): void {
    this.#tasks.add({ lock, grant, weight, site: this.#tasks.site });
  }

  onQueued<V>(
    lock: Lock,
    waiter: Waiter<V, unknown>,
    promise: Promise<V>,
    fail: (error: Error) => void,
  ): void {
    const { weight, resolve } = waiter;
    const { priority } = waiter.lane;
    const site = this.#tasks.site;
    const holds = this.#tasks.current;
    const wait: WatchedWait = { lock, weight, priority, holds, site, since: now(), fail };

    // Until the lock is granted the promise delivers no hold, and a wait that fails never does.
    this.#tasks.grant(promise, []);
    // Every wait ends through `waiter.resolve`: with a guard, or with a promise that rejects.
    waiter.resolve = (grant) => {
      const wasWatched = this.#waits.delete(wait);
      if (wasWatched && this.#waits.size === 0) this.#timer.cancel();
      if (grant instanceof RunOnce) this.#tasks.grant(promise, [{ lock, grant, weight, site }]);
      resolve(grant);
    };
    // A task that holds nothing can be part of a cycle only by keeping a lighter wait behind it in
    // the queue, and no wait is lighter than 1.
    if (holds.length === 0 && weight === 1) return;
    this.#waits.add(wait);
    this.#timer.fireBy(wait.since + this.#afterMs);
  }

  onShrunk(lock: Lock): void {
    for (const wait of this.#waits) {
      if (wait.lock === lock) wait.since = now();
    }
    this.#setTimerForWaits();
  }

  #setTimerForWaits(): void {
    for (const wait of this.#waits) this.#timer.fireBy(wait.since + this.#afterMs);
  }

  /**
   * Deals with each cycle that has lasted `afterMs`. A cycle is only as old as its newest wait, so
   * younger waits are left out of the search, and the timer is set for them.
   */
  #findDeadlocks(): void {
    const time = now();
    const isDue = (wait: WatchedWait): boolean => wait.since + this.#afterMs <= time;
    // The waits of the cycles that stay. They are left out so that the search can find the next.
    const leftWaiting = new Set<WatchedWait>();
    for (;;) {
      const waits = [...this.#waits].filter((wait) => isDue(wait) && !leftWaiting.has(wait));
      const cycle = findDeadlock(waits);
      if (cycle.length === 0) break;
      this.#report(cycle);
      const mustBreak = this.#detections.some(({ onDeadlock }) => onDeadlock === undefined);
      if (mustBreak) cycle.at(-1)?.fail(deadlockError(cycle));
      else for (const wait of cycle) leftWaiting.add(wait);
    }
    for (const wait of this.#waits) {
      if (!isDue(wait)) this.#timer.fireBy(wait.since + this.#afterMs);
    }
  }

  /** Calls each `onDeadlock`, unless this is a cycle that they know of, perhaps with more waits. */
  #report(cycle: WatchedWait[]): void {
    const isKnown = findDeadlock(cycle.filter((wait) => wait.isReported)).length > 0;
    for (const wait of cycle) wait.isReported = true;
    if (isKnown) return;
    for (const { onDeadlock } of this.#detections) {
      if (onDeadlock === undefined) continue;
      attempt(
        () => onDeadlock(deadlockError(cycle)),
        noop,
        (error) => warnOfError('WARN_LISTENER_THREW', 'onDeadlock threw', error),
      );
    }
  }
}
