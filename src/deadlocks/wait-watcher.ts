import { now } from '../core/clock.js';
import type { Grant, Lock, LockObserver } from '../core/lock-observer.js';
import { SystemTimer } from '../core/timer.js';
import type { Waiter } from '../core/queue/waiter.js';
import { RunOnce } from '../guards/run-once.js';
import { deadlockError } from './errors.js';
import { TaskHolds } from './task-holds.js';
import { findDeadlock, type Wait } from './wait-graph.js';

interface WatchedWait extends Wait {
  /** When it began, or its lock last shrank. */
  since: number;
  fail(error: Error): void;
}

/** Keeps the waits that could be part of a cycle, and breaks each cycle that has lasted. */
export class WaitWatcher implements LockObserver {
  readonly #tasks = new TaskHolds();
  /** Oldest first. */
  readonly #waits = new Set<WatchedWait>();
  /** It keeps the process alive, which would otherwise end in silence on a deadlock. */
  readonly #timer = new SystemTimer(() => this.#check());
  #afterMs = Infinity;

  setDelay(afterMs: number): void {
    this.#afterMs = afterMs;
    for (const wait of this.#waits) this.#timer.fireBy(wait.since + afterMs);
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
    const { site, current: holds } = this.#tasks;
    const wait = { lock, weight, priority: waiter.lane.priority, holds, site, since: now(), fail };
    this.#tasks.grant(promise, []);
    waiter.resolve = (grant) => {
      if (this.#waits.delete(wait) && this.#waits.size === 0) this.#timer.cancel();
      if (grant instanceof RunOnce) this.#tasks.grant(promise, [{ lock, grant, weight, site }]);
      resolve(grant);
    };
    // One that holds nothing can only stop others by keeping lighter ones behind it.
    if (holds.length === 0 && weight === 1) return;
    this.#waits.add(wait);
    this.#timer.fireBy(wait.since + this.#afterMs);
  }

  onShrunk(lock: Lock): void {
    for (const wait of this.#waits) if (wait.lock === lock) wait.since = now();
    this.setDelay(this.#afterMs);
  }

  /** A cycle is as old as its newest wait, so only waits that have lasted the delay are counted. */
  #check(): void {
    const time = now();
    const isDue = (wait: WatchedWait): boolean => wait.since + this.#afterMs <= time;
    for (;;) {
      const cycle = findDeadlock([...this.#waits].filter(isDue));
      if (cycle.length === 0) break;
      cycle.at(-1)?.fail(deadlockError(cycle));
    }
    for (const wait of this.#waits)
      if (!isDue(wait)) this.#timer.fireBy(wait.since + this.#afterMs);
  }
}
