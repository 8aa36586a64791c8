import { onAbort } from '../abort.js';
import { ArrivalClock } from './arrival-clock.js';
import { now } from '../clock.js';
import { SystemTimer, type Timer } from '../timer.js';
import { Heap } from '../heap.js';
import { type Lock, lockObserver } from '../lock-observer.js';
import type { WaitOptions } from '../wait.js';
import { Lane, Waiter } from './waiter.js';

/** What a queue needs from the lock or pool that owns it. */
export interface QueueOptions {
  /** The timeout of a caller that names none. */
  readonly timeoutMs: number;
  /** What its waiters wait for, if that is something that other tasks hold. */
  readonly lock?: Lock;
  /** Whether a caller's arrival time must be exact. With this, all are timed, deadline or not. */
  timesExactly?(): boolean;
  /** Lets the queue share its owner's timer. By default it has a {@link SystemTimer} of its own. */
  timer?(callback: () => void): Timer;
  timeoutError(timeoutMs: number): unknown;
  /** The queue has gained its first waiter, or lost its last. Must not touch the queue. */
  onOccupied?(occupied: boolean): void;
  /** A waiter has left before its turn, so a lighter one may now be first. */
  onWithdrawn?(): void;
}

/**
 * Callers waiting their turn, with priority, deadline and abort. Most are served long before any
 * deadline, so entering only puts a caller in its lane and keeps the one timer early enough.
 * Deadlines are sorted when the timer fires, for those who are still there.
 */
export class WaitQueue<V, Note = undefined> {
  readonly #owner: QueueOptions;
  /** Priority 0, which is always there. */
  readonly #plain = new Lane<V, Note>(0);
  // These four are made at first use, since a keyed mutex makes a queue for each busy key.
  #others: OtherLanes<V, Note> | undefined;
  #timer: Timer | undefined;
  #clock: ArrivalClock | undefined;
  /** Those who were waiting when the timer last fired: a front part of each lane. */
  #byDeadline: Heap<Waiter<V, Note>> | undefined;
  #size = 0;
  /** Waiters that have a deadline. The timer is set exactly while there is one. */
  #timed = 0;

  constructor(owner: QueueOptions) {
    this.#owner = owner;
  }

  get size(): number {
    return this.#size;
  }

  /** Joins the queue. `options` must have passed `checkWait`. */
  enter(options: WaitOptions | undefined, note: Note, weight = 1): Promise<V> {
    const timeoutMs = options?.timeoutMs ?? this.#owner.timeoutMs;
    const lane = options?.priority ? this.#laneFor(options.priority) : this.#plain;
    const waiter = new Waiter(lane, timeoutMs, note, weight);
    // V8 allocates no closures for an executor this small, which saves a sixth of a lock's wait.
    const promise = new Promise<V>((resolve) => {
      waiter.resolve = resolve;
    });
    lane.add(waiter);
    if (this.#size++ === 0) this.#owner.onOccupied?.(true);
    if (timeoutMs !== Infinity || this.#owner.timesExactly) this.#time(waiter);
    if (lockObserver !== undefined) this.#report(waiter, promise);
    if (options?.signal !== undefined) this.#watch(waiter, options.signal);
    return promise;
  }

  /**
   * Takes out the waiter whose turn it is, unless its weight is above `available`. The owner must
   * then resolve or reject it.
   */
  shift(available = Infinity): Waiter<V, Note> | undefined {
    for (;;) {
      const plain = this.#plain.first;
      const other = this.#others?.highest;
      const waiter = other !== undefined && (other.priority > 0 || !plain) ? other.first : plain;
      if (waiter === undefined) return undefined;
      // An earlier listener on its signal may be what gave it its turn.
      const aborted = waiter.abort?.signal.aborted;
      if (!aborted && waiter.weight > available) return undefined;
      this.#remove(waiter);
      if (!aborted) return waiter;
      waiter.reject(waiter.abort?.signal.reason);
    }
  }

  /** Each gets an error of its own, to carry its caller's frames. */
  rejectAll(makeError: () => Error): void {
    for (let waiter = this.shift(); waiter; waiter = this.shift()) waiter.fail(makeError());
  }

  #laneFor(priority: number): Lane<V, Note> {
    return (this.#others ??= new OtherLanes()).laneFor(priority);
  }

  #time(waiter: Waiter<V, Note>): void {
    this.#clock ??= new ArrivalClock(this.#makeTimer.bind(this));
    waiter.arrival = this.#owner.timesExactly?.() ? { time: now() } : this.#clock.next();
    if (waiter.timeoutMs === Infinity) return;
    this.#timed++;
    (this.#timer ??= this.#makeTimer(this.#expire.bind(this))).fireBy(waiter.rank);
  }

  #makeTimer(callback: () => void): Timer {
    return this.#owner.timer?.(callback) ?? new SystemTimer(callback);
  }

  #report(waiter: Waiter<V, Note>, promise: Promise<V>): void {
    if (this.#owner.lock === undefined) return;
    lockObserver?.onQueued(this.#owner.lock, waiter, promise, (error) => {
      this.#remove(waiter);
      waiter.fail(error);
      this.#owner.onWithdrawn?.();
    });
  }

  #watch(waiter: Waiter<V, Note>, signal: AbortSignal): void {
    const leave = (): void => {
      this.#remove(waiter);
      waiter.reject(signal.reason);
      this.#owner.onWithdrawn?.();
    };
    // A hook that ran since the options were checked may have aborted it.
    if (signal.aborted) leave();
    else waiter.abort = { signal, stopWatching: onAbort(signal, leave) };
  }

  #remove(waiter: Waiter<V, Note>): void {
    const lane = waiter.lane;
    lane.remove(waiter);
    if (lane !== this.#plain && lane.size === 0) this.#others?.drop(lane);
    this.#byDeadline?.remove(waiter);
    waiter.abort?.stopWatching();
    if (waiter.timeoutMs !== Infinity && --this.#timed === 0) this.#timer?.cancel();
    if (--this.#size > 0) return;
    this.#clock?.settle();
    this.#owner.onOccupied?.(false);
  }

  #expire(): void {
    this.#clock?.settle();
    const byDeadline = (this.#byDeadline ??= new Heap());
    for (const lane of [this.#plain, ...(this.#others?.takeEntered() ?? [])]) {
      for (const waiter of lane.takeArrivals()) if (waiter.heapIndex < 0) byDeadline.add(waiter);
    }
    const time = now();
    let waiter = byDeadline.first;
    for (; waiter !== undefined && waiter.rank <= time; waiter = byDeadline.first) {
      this.#remove(waiter);
      waiter.fail(this.#owner.timeoutError(waiter.timeoutMs));
      this.#owner.onWithdrawn?.();
    }
    if (waiter !== undefined) this.#timer?.fireBy(waiter.rank);
  }
}

/** A lane for each priority other than 0 that has a waiter. */
class OtherLanes<V, Note> {
  readonly #lanes = new Map<number, Lane<V, Note>>();
  readonly #byPriority = new Heap<Lane<V, Note>>();
  readonly #entered = new Set<Lane<V, Note>>();

  get highest(): Lane<V, Note> | undefined {
    return this.#byPriority.first;
  }

  /** The lane that a new waiter is about to enter. */
  laneFor(priority: number): Lane<V, Note> {
    let lane = this.#lanes.get(priority);
    if (lane === undefined) {
      this.#lanes.set(priority, (lane = new Lane(priority)));
      this.#byPriority.add(lane);
    }
    this.#entered.add(lane);
    return lane;
  }

  drop(lane: Lane<V, Note>): void {
    this.#lanes.delete(lane.priority);
    this.#byPriority.remove(lane);
    this.#entered.delete(lane);
  }

  /** The lanes that have had an arrival since the last call. */
  takeEntered(): Lane<V, Note>[] {
    const entered = [...this.#entered];
    this.#entered.clear();
    return entered;
  }
}
