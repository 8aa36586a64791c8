import { onAbort } from '../abort.js';
import { now } from '../clock.js';
import { Heap } from '../heap.js';
import { type Lock, lockObserver } from '../lock-observer.js';
import { SystemTimer, type Timer } from '../timer.js';
import type { WaitOptions } from '../wait.js';
import { ArrivalClock } from './arrival-clock.js';
import { Lane } from './lane.js';
import { PriorityLanes } from './priority-lanes.js';
import { Waiter } from './waiter.js';

/** What a queue needs from the lock or pool that owns it. */
interface QueueOptions {
  /** The timeout for a caller that does not pass one. */
  readonly timeoutMs: number;
  /**
   * What the waiters wait for, if other tasks hold it. The deadlock detector is told of such waits.
   */
  readonly lock?: Lock;
  /**
   * Whether the caller who is entering needs an exact arrival time, not one that a batch shares.
   * If this method is present, every waiter gets an arrival time, even one with no deadline.
   */
  timesExactly?(): boolean;
  /** Lets the queue share its owner's timer. By default it has a {@link SystemTimer} of its own. */
  timer?(callback: () => void): Timer;
  /** Makes a new error for a waiter that has timed out. */
  timeoutError(timeoutMs: number): unknown;
  /** Asked when a deadline comes. Any of these that is overdue gets another `timeoutMs` to wait. */
  waitersToSpare?(): readonly unknown[];
  /** The queue has gained its first waiter, or lost its last. This must not change the queue. */
  onOccupied?(occupied: boolean): void;
  /** A waiter has left before its turn, so one that needs fewer permits may now be first. */
  onWithdrawn?(): void;
}

/**
 * Callers waiting their turn, each with a priority, a deadline and a signal.
 *
 * Most callers are served long before their deadline. Entering therefore only puts a caller in the
 * lane of its priority, and makes sure that the queue's one timer fires early enough. Waiters are
 * sorted by deadline when that timer fires, if they are still there. Sorting them on entry makes
 * a checkout take 21% longer with 100 callers, and 83% longer with 10,000. It would also rule out
 * the {@link ArrivalClock}, under which a deadline can still move after entry.
 */
export class WaitQueue<V, Note = undefined> {
  readonly #owner: QueueOptions;
  /**
   * The lane of priority 0, which always exists. Making and dropping it like the others slows a
   * keyed lock with 10,000 callers by 22%.
   */
  readonly #defaultLane = new Lane<Waiter<V, Note>>(0);
  #size = 0;
  /** How many waiters have a deadline. `#deadlineTimer` is set exactly while there is one. */
  #waitersWithDeadline = 0;

  // The next four are made at their first use, because a keyed mutex makes a queue for each key
  // that has a waiter. Making them with the queue slows a keyed lock with 10,000 callers by 14%.
  #priorityLanes: PriorityLanes<Waiter<V, Note>> | undefined;
  #arrivalClock: ArrivalClock | undefined;
  #deadlineTimer: Timer | undefined;
  /**
   * The waiters that were already here when `#deadlineTimer` last fired: the front of each lane.
   */
  #byDeadline: Heap<Waiter<V, Note>> | undefined;

  constructor(owner: QueueOptions) {
    this.#owner = owner;
  }

  get size(): number {
    return this.#size;
  }

  /** The `count` waiters that would be served first, in that order. */
  front(count: number): Waiter<V, Note>[] {
    const lanes = [this.#defaultLane, ...(this.#priorityLanes?.all() ?? [])];
    lanes.sort((a, b) => b.priority - a.priority);
    return lanes.flatMap((lane) => lane.front(count)).slice(0, count);
  }

  /** Adds a caller, and returns the promise of its turn. `options` must have passed `checkWait`. */
  enter(options: WaitOptions | undefined, note: Note, weight = 1): Promise<V> {
    const timeoutMs = options?.timeoutMs ?? this.#owner.timeoutMs;
    const lane = this.#laneToEnter(options?.priority ?? 0);
    const waiter = new Waiter(lane, timeoutMs, note, weight);
    // Keep this executor small, so that V8 inlines it and allocates no closure. With the rest of
    // this method inside it, a wait for a mutex takes 13% longer.
    const promise = new Promise<V>((resolve) => {
      waiter.resolve = resolve;
    });
    lane.add(waiter);
    this.#size++;
    if (this.#size === 1) this.#owner.onOccupied?.(true);
    const hasDeadline = timeoutMs !== Infinity;
    if (hasDeadline || this.#owner.timesExactly !== undefined) this.#recordArrival(waiter);
    if (hasDeadline) this.#watchDeadline(waiter);
    if (lockObserver !== undefined) this.#tellObserver(waiter, promise);
    if (options?.signal !== undefined) this.#watchSignal(waiter, options.signal);
    return promise;
  }

  /**
   * Takes out the waiter whose turn it is, unless its weight is above `available`. The owner must
   * then resolve or reject it.
   */
  shift(available = Infinity): Waiter<V, Note> | undefined {
    for (;;) {
      const waiter = this.#first();
      if (waiter === undefined) return undefined;
      const signal = waiter.abort?.signal;
      if (signal?.aborted) {
        // The signal is still calling its listeners. One of them has freed what this waiter waits
        // for, before ours could take the waiter out.
        this.#remove(waiter);
        waiter.reject(signal.reason);
        continue;
      }
      if (waiter.weight > available) return undefined;
      this.#remove(waiter);
      return waiter;
    }
  }

  /**
   * Rejects every waiter. Each gets an error of its own, so that each error has its caller's stack.
   */
  rejectAll(makeError: () => Error): void {
    for (let waiter = this.shift(); waiter !== undefined; waiter = this.shift()) {
      waiter.fail(makeError());
    }
  }

  /** Rejects every waiter whose weight is above `most`, with an error made for that weight. */
  rejectHeavierThan(most: number, makeError: (weight: number) => Error): void {
    for (const waiter of this.front(this.#size)) {
      if (waiter.weight <= most) continue;
      this.#remove(waiter);
      waiter.fail(makeError(waiter.weight));
    }
  }

  /** The waiter that has waited longest among those of the highest priority. */
  #first(): Waiter<V, Note> | undefined {
    const highest = this.#priorityLanes?.highest;
    if (highest !== undefined && highest.priority > 0) return highest.first;
    return this.#defaultLane.first ?? highest?.first;
  }

  #laneToEnter(priority: number): Lane<Waiter<V, Note>> {
    if (priority === 0) return this.#defaultLane;
    this.#priorityLanes ??= new PriorityLanes();
    return this.#priorityLanes.laneToEnter(priority);
  }

  #recordArrival(waiter: Waiter<V, Note>): void {
    this.#arrivalClock ??= new ArrivalClock((callback) => this.#makeTimer(callback));
    waiter.arrival = this.#owner.timesExactly?.() ? { time: now() } : this.#arrivalClock.next();
  }

  #watchDeadline(waiter: Waiter<V, Note>): void {
    this.#waitersWithDeadline++;
    this.#deadlineTimer ??= this.#makeTimer(() => this.#rejectOverdue());
    this.#deadlineTimer.fireBy(waiter.deadline);
  }

  #makeTimer(callback: () => void): Timer {
    return this.#owner.timer?.(callback) ?? new SystemTimer(callback);
  }

  #tellObserver(waiter: Waiter<V, Note>, promise: Promise<V>): void {
    if (this.#owner.lock === undefined) return;
    lockObserver?.onQueued(this.#owner.lock, waiter, promise, (error) => {
      this.#remove(waiter);
      waiter.fail(error);
      this.#owner.onWithdrawn?.();
    });
  }

  #watchSignal(waiter: Waiter<V, Note>, signal: AbortSignal): void {
    const leave = (): void => {
      this.#remove(waiter);
      waiter.reject(signal.reason);
      this.#owner.onWithdrawn?.();
    };
    // `checkWait` refuses an aborted signal, but a user's hook may have aborted it since then.
    if (signal.aborted) leave();
    else waiter.abort = { signal, stopWatching: onAbort(signal, leave) };
  }

  #remove(waiter: Waiter<V, Note>): void {
    const { lane } = waiter;
    lane.remove(waiter);
    if (lane !== this.#defaultLane && lane.size === 0) this.#priorityLanes?.drop(lane);
    this.#byDeadline?.remove(waiter);
    waiter.abort?.stopWatching();
    if (waiter.timeoutMs !== Infinity) {
      this.#waitersWithDeadline--;
      if (this.#waitersWithDeadline === 0) this.#deadlineTimer?.cancel();
    }
    this.#size--;
    if (this.#size === 0) {
      this.#arrivalClock?.closeBatch();
      this.#owner.onOccupied?.(false);
    }
  }

  /** Rejects the waiters whose deadline has passed, and sets the timer for the next deadline. */
  #rejectOverdue(): void {
    const byDeadline = this.#sortByDeadline();
    const time = now();
    const spared = this.#owner.waitersToSpare?.() ?? [];
    let waiter = byDeadline.first;
    while (waiter !== undefined && waiter.deadline <= time) {
      if (spared.includes(waiter)) {
        byDeadline.remove(waiter);
        waiter.timeoutMs += this.#owner.timeoutMs;
        byDeadline.add(waiter);
      } else {
        this.#remove(waiter);
        waiter.fail(this.#owner.timeoutError(waiter.timeoutMs));
        this.#owner.onWithdrawn?.();
      }
      waiter = byDeadline.first;
    }
    if (waiter !== undefined) this.#deadlineTimer?.fireBy(waiter.deadline);
  }

  /** Adds to `#byDeadline` every waiter that it lacks, and returns it. */
  #sortByDeadline(): Heap<Waiter<V, Note>> {
    // A deadline must not move once it is in the heap.
    this.#arrivalClock?.closeBatch();
    this.#byDeadline ??= new Heap();
    const otherLanes = this.#priorityLanes?.takeLanesWithArrivals() ?? [];
    for (const lane of [this.#defaultLane, ...otherLanes]) {
      for (const waiter of lane.takeArrivals()) {
        const isInHeap = waiter.heapIndex >= 0;
        if (!isInHeap) this.#byDeadline.add(waiter);
      }
    }
    return this.#byDeadline;
  }
}
