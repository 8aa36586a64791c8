import { onAbort } from './abort.js';
import { SystemTimer, now, type Timer } from './timer.js';
import { Heap } from './heap.js';
import type { WaitOptions } from './wait.js';
import { Lane, Waiter } from './waiter.js';

/** What a line needs from the mutex or pool that owns it. */
export interface QueueOptions {
  /** The timeout of a caller that names none. */
  readonly timeoutMs: number;
  /** Whether to note the arrival time of callers that have no deadline too. */
  readonly timesAll?: boolean;
  /** Lets the line share its owner's timer. By default it has an {@link SystemTimer} of its own. */
  timer?(ring: () => void): Timer;
  timeoutError(timeoutMs: number): unknown;
  /** The line has gained its first caller, or lost its last. Must not touch the line. */
  onOccupied?(occupied: boolean): void;
}

/**
 * Callers waiting their turn, with priority, deadline and abort. Most are served long before any
 * deadline, so entering only puts a caller in its lane and keeps the one timer early enough.
 * Deadlines are sorted when the timer rings, for those who are still there.
 */
export class WaitQueue<V, Note = undefined> {
  readonly #owner: QueueOptions;
  readonly #timer: Timer;
  /** Priority 0, which is always there. */
  readonly #plain = new Lane<V, Note>(0);
  /** Every other priority that has a waiter; `#byPriority` holds the same lanes. */
  readonly #lanes = new Map<number, Lane<V, Note>>();
  readonly #byPriority = new Heap<Lane<V, Note>>();
  /** Those of `#lanes` that have had an arrival since the timer last rang. */
  readonly #unsorted = new Set<Lane<V, Note>>();
  /** Those who were waiting when the timer last rang: a front part of each lane. */
  readonly #byDeadline = new Heap<Waiter<V, Note>>();
  #size = 0;
  /** Waiters that have a deadline. The timer is set exactly while there is one. */
  #timed = 0;

  constructor(owner: QueueOptions) {
    this.#owner = owner;
    const ring = (): void => this.#expire();
    this.#timer = owner.timer?.(ring) ?? new SystemTimer(ring);
  }

  get size(): number {
    return this.#size;
  }

  /** Joins the line. `options` must have passed `checkWait`. */
  enter(options: WaitOptions | undefined, note: Note): Promise<V> {
    return new Promise((resolve) => {
      const timeoutMs = options?.timeoutMs ?? this.#owner.timeoutMs;
      const waiter = new Waiter(resolve, this.#laneFor(options?.priority ?? 0), timeoutMs, note);
      waiter.lane.add(waiter);
      if (this.#size++ === 0) this.#owner.onOccupied?.(true);
      if (timeoutMs !== Infinity || this.#owner.timesAll) waiter.since = now();
      if (timeoutMs !== Infinity) {
        this.#timed++;
        this.#timer.fireBy(waiter.rank);
      }
      if (options?.signal !== undefined) this.#watch(waiter, options.signal);
    });
  }

  /** Takes out the caller whose turn it is. The owner must then resolve or reject it. */
  shift(): Waiter<V, Note> | undefined {
    for (;;) {
      const plain = this.#plain.first;
      const other = this.#lanes.size > 0 ? this.#byPriority.first : undefined;
      const waiter = other !== undefined && (other.priority > 0 || !plain) ? other.first : plain;
      if (waiter === undefined) return undefined;
      this.#remove(waiter);
      // An earlier listener on its signal may be what gave it its turn.
      if (!waiter.signal?.aborted) return waiter;
      waiter.reject(waiter.signal.reason);
    }
  }

  rejectAll(error: unknown): void {
    for (let waiter = this.shift(); waiter; waiter = this.shift()) waiter.reject(error);
  }

  #laneFor(priority: number): Lane<V, Note> {
    if (priority === 0) return this.#plain;
    let lane = this.#lanes.get(priority);
    if (lane === undefined) {
      this.#lanes.set(priority, (lane = new Lane(priority)));
      this.#byPriority.add(lane);
    }
    this.#unsorted.add(lane);
    return lane;
  }

  #watch(waiter: Waiter<V, Note>, signal: AbortSignal): void {
    const leave = (): void => {
      this.#remove(waiter);
      waiter.reject(signal.reason);
    };
    waiter.signal = signal;
    // A hook that ran since the options were checked may have aborted it.
    if (signal.aborted) leave();
    else waiter.stopWatching = onAbort(signal, leave);
  }

  #remove(waiter: Waiter<V, Note>): void {
    const lane = waiter.lane;
    lane.remove(waiter);
    if (lane.size === 0 && lane !== this.#plain) {
      this.#lanes.delete(lane.priority);
      this.#byPriority.remove(lane);
      this.#unsorted.delete(lane);
    }
    this.#byDeadline.remove(waiter);
    waiter.stopWatching?.();
    if (waiter.timeoutMs !== Infinity && --this.#timed === 0) this.#timer.cancel();
    if (--this.#size === 0) this.#owner.onOccupied?.(false);
  }

  #expire(): void {
    for (const lane of [this.#plain, ...this.#unsorted]) {
      for (const waiter of lane.takeArrivals())
        if (waiter.heapIndex < 0) this.#byDeadline.add(waiter);
    }
    this.#unsorted.clear();
    const time = now();
    let waiter = this.#byDeadline.first;
    for (; waiter !== undefined && waiter.rank <= time; waiter = this.#byDeadline.first) {
      this.#remove(waiter);
      waiter.reject(this.#owner.timeoutError(waiter.timeoutMs));
    }
    if (waiter !== undefined) this.#timer.fireBy(waiter.rank);
  }
}
