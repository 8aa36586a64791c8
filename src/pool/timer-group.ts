import { now } from '../core/clock.js';
import { SystemTimer, type Timer, type ContextRunner } from '../core/timer.js';
import { Heap, type Ranked } from '../core/heap.js';

/** A task and, as its rank, when it is due. */
export interface TimerTask extends Ranked {
  readonly run: () => void;
}

/** All of a pool's timed work on one timer, which keeps the process alive only on request. */
export class TimerGroup {
  readonly #tasks = new Heap<TimerTask>();
  readonly #timer: SystemTimer;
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

  /** While anything else is due the timer stays as it is: firing for nothing is cheaper. */
  cancel(task: TimerTask | undefined): void {
    if (task === undefined) return;
    this.#tasks.remove(task);
    if (this.#tasks.first === undefined) this.#timer.cancel();
  }

  /** One task that can be moved. */
  timer(callback: () => void): Timer {
    let pending: TimerTask | undefined;
    const task = (): void => {
      pending = undefined;
      callback();
    };
    const moveTo = (time: number): void => {
      this.cancel(pending);
      pending = this.at(time, task);
    };
    return {
      fireBy: (time) =>
        pending === undefined || time < pending.rank ? moveTo(time) : this.refresh(),
      cancel: () => moveTo(Infinity),
    };
  }

  /** Moves the pool's timers onto fake timers, or off them, if a test has made that swap. */
  refresh(): void {
    this.#timer.refresh();
  }

  /** Someone has begun, or ceased, to wait for the pool's work. */
  keepAlive(waiting: boolean): void {
    this.#waits += waiting ? 1 : -1;
    this.#timer.keepAlive(this.#waits > 0);
  }

  async keepAliveDuring<V>(work: Promise<V>): Promise<V> {
    this.keepAlive(true);
    try {
      return await work;
    } finally {
      this.keepAlive(false);
    }
  }

  /** For good: nothing runs after this. */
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
