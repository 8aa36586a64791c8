import { now } from '../core/clock.js';
import { SystemTimer, type Timer, type ContextRunner } from '../core/timer.js';
import { Heap, type Ranked } from '../core/heap.js';

/** Something to run later. Its `rank` is the time at which it is due. */
export interface TimerTask extends Ranked {
  readonly run: () => void;
}

/** Runs all of a pool's timed work on one timer, which keeps the process alive only on request. */
export class TimerGroup {
  readonly #tasks = new Heap<TimerTask>();
  readonly #timer: SystemTimer;
  /** How many reasons there are to keep the process alive. */
  #waits = 0;
  #stopped = false;

  constructor(inContext: ContextRunner) {
    this.#timer = new SystemTimer(() => this.#runDue(), inContext);
    this.#timer.keepAlive(false);
  }

  /** Calls `run`, which must not throw, once the clock reaches `time`. */
  at(time: number, run: () => void): TimerTask | undefined {
    if (time === Infinity || this.#stopped) return undefined;
    const task = { rank: time, heapIndex: -1, run };
    this.#tasks.add(task);
    this.#timer.fireBy(time);
    return task;
  }

  /**
   * If other tasks remain, the timer is left as it is: firing early costs less than setting it
   * again.
   */
  cancel(task: TimerTask | undefined): void {
    if (task === undefined) return;
    this.#tasks.remove(task);
    if (this.#tasks.first === undefined) this.#timer.cancel();
  }

  /** Makes a {@link Timer} that runs as a task of this group. */
  timer(callback: () => void): Timer {
    return new GroupTimer(this, callback);
  }

  /** Moves the pool's timers onto fake timers, or off them, if a test has made that swap. */
  refresh(): void {
    this.#timer.refresh();
  }

  /**
   * Call it with `true` when someone begins to wait for the pool, and `false` when that wait ends.
   */
  keepAlive(waiting: boolean): void {
    this.#waits += waiting ? 1 : -1;
    // Under fake timers the call sets the timer again, which delays one that is due by a
    // millisecond.
    const isFirstOrLast = this.#waits === (waiting ? 1 : 0);
    if (isFirstOrLast) this.#timer.keepAlive(waiting);
  }

  async keepAliveDuring<V>(work: Promise<V>): Promise<V> {
    // The timer is always told here, so that a close ends even after a test has cleared every
    // timer.
    this.#waits++;
    this.#timer.keepAlive(true);
    try {
      return await work;
    } finally {
      this.keepAlive(false);
    }
  }

  /** Stops the timer for good. No task runs after this. */
  stop(): void {
    this.#stopped = true;
    this.#timer.cancel();
  }

  #runDue(): void {
    const time = now();
    let next = this.#tasks.first;
    for (; next !== undefined && next.rank <= time; next = this.#tasks.first) {
      this.#tasks.remove(next);
      next.run();
    }
    if (next !== undefined) this.#timer.fireBy(next.rank);
  }
}

/** A {@link Timer} that has one task in its group while it is set. */
class GroupTimer implements Timer {
  readonly #group: TimerGroup;
  readonly #callback: () => void;
  #task: TimerTask | undefined;

  constructor(group: TimerGroup, callback: () => void) {
    this.#group = group;
    this.#callback = callback;
  }

  fireBy(time: number): void {
    if (this.#task === undefined || time < this.#task.rank) this.#set(time);
    else this.#group.refresh();
  }

  cancel(): void {
    this.#group.cancel(this.#task);
    this.#task = undefined;
  }

  #set(time: number): void {
    this.cancel();
    this.#task = this.#group.at(time, () => {
      this.#task = undefined;
      this.#callback();
    });
  }
}
