import { SystemTimer, now, type Timer, type Runner } from '../core/timer.js';
import { Heap, type Ranked } from '../core/heap.js';

/** A task and, as its rank, when it is due. */
export interface TimerTask extends Ranked {
  readonly run: () => void;
}

/** All of a pool's timed work on one timer, which keeps the process alive only while it is held. */
export class TimerGroup {
  readonly #tasks = new Heap<TimerTask>();
  readonly #timer: SystemTimer;
  #holds = 0;
  #stopped = false;

  constructor(home: Runner) {
    this.#timer = new SystemTimer(() => this.#runDue(), home);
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

  /** While anything else is due the timer stays as it is: a needless ring costs less than a reset. */
  cancel(task: TimerTask | undefined): void {
    if (task === undefined) return;
    this.#tasks.remove(task);
    if (this.#tasks.first === undefined) this.#timer.cancel();
  }

  /** One task that can be moved. */
  timer(ring: () => void): Timer {
    let booked: TimerTask | undefined;
    const task = (): void => {
      booked = undefined;
      ring();
    };
    const rebook = (time: number): void => {
      this.cancel(booked);
      booked = this.at(time, task);
    };
    return {
      fireBy: (time) => (booked === undefined || time < booked.rank ? rebook(time) : undefined),
      cancel: () => rebook(Infinity),
    };
  }

  /** Someone has begun, or ceased, to wait for the pool's work. */
  hold(held: boolean): void {
    this.#holds += held ? 1 : -1;
    this.#timer.keepAlive(this.#holds > 0);
  }

  async holdDuring<V>(work: Promise<V>): Promise<V> {
    this.hold(true);
    try {
      return await work;
    } finally {
      this.hold(false);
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
