import type { Arrival } from './arrival-clock.js';
import { rejectionWithCallerFrames } from '../caller-frames.js';
import type { Ranked } from '../heap.js';
import { noop } from '../sequence.js';

const UNTIMED: Arrival = { time: 0 };

/** One caller in a queue. `Note` is whatever the queue's owner needs to know of it. */
export class Waiter<V, Note> implements Ranked {
  // Only `resolve` is kept: the promise's `reject` function would add a fifth to a waiter's size.
  // The deadlock detector wraps it, to learn how the wait ends.
  resolve: (value: V | PromiseLike<V>) => void = noop;
  readonly lane: Lane<V, Note>;
  readonly note: Note;
  readonly timeoutMs: number;
  /** How many permits it asks for. */
  readonly weight: number;
  arrival = UNTIMED;
  abort: { readonly signal: AbortSignal; readonly stopWatching: () => void } | undefined =
    undefined;
  laneIndex = 0;
  heapIndex = -1;

  constructor(lane: Lane<V, Note>, timeoutMs: number, note: Note, weight: number) {
    this.lane = lane;
    this.timeoutMs = timeoutMs;
    this.note = note;
    this.weight = weight;
  }

  /** Its deadline. */
  get rank(): number {
    return this.arrival.time + this.timeoutMs;
  }

  /** For a reason that is not ours to change, such as a signal's. */
  reject(reason: unknown): void {
    this.resolve(Promise.reject(reason));
  }

  /** Rejects with an error made for this waiter, whose stack becomes that of the caller. */
  fail(error: unknown): void {
    this.resolve(rejectionWithCallerFrames(error));
  }
}

/** A buffer is shrunk once it is this many times too large, but never for a few spare places. */
const SLACK = 8;

/**
 * The waiters of one priority, in order of arrival, in a circular buffer. One that leaves from the
 * middle makes a gap, which goes when the buffer is next rebuilt. A linked list is simpler, but the
 * garbage collector walks one so slowly that a wait in a queue of 10,000 costs twice as much.
 */
export class Lane<V, Note> implements Ranked {
  readonly priority: number;
  size = 0;
  heapIndex = -1;
  /** Its length is a power of two. */
  #buffer: (Waiter<V, Note> | undefined)[] = Array<undefined>(4);
  /** Never at a gap, unless the lane is empty. */
  #head = 0;
  /** The places in use from the head on, gaps included. */
  #span = 0;
  /** How many have come since the last {@link takeArrivals}. */
  #arrivals = 0;

  constructor(priority: number) {
    this.priority = priority;
  }

  get rank(): number {
    return -this.priority;
  }

  get first(): Waiter<V, Note> | undefined {
    return this.#buffer[this.#head];
  }

  add(waiter: Waiter<V, Note>): void {
    if (this.#span === this.#buffer.length) this.#rebuild();
    waiter.laneIndex = (this.#head + this.#span++) & (this.#buffer.length - 1);
    this.#buffer[waiter.laneIndex] = waiter;
    this.size++;
    if (this.#arrivals < this.#span) this.#arrivals++;
  }

  remove(waiter: Waiter<V, Note>): void {
    const buffer = this.#buffer;
    buffer[waiter.laneIndex] = undefined;
    for (; this.#span > 0 && buffer[this.#head] === undefined; this.#span--) {
      this.#head = (this.#head + 1) & (buffer.length - 1);
    }
    if (buffer.length > SLACK * (--this.size + SLACK)) this.#rebuild();
  }

  /** All who have come since the last call and are still here, and perhaps a few before them. */
  takeArrivals(): Waiter<V, Note>[] {
    const arrivals = this.#from(Math.max(this.#span - this.#arrivals, 0));
    this.#arrivals = 0;
    return arrivals;
  }

  #from(start: number): Waiter<V, Note>[] {
    const waiters: Waiter<V, Note>[] = [];
    for (let place = start; place < this.#span; place++) {
      const waiter = this.#buffer[(this.#head + place) & (this.#buffer.length - 1)];
      if (waiter !== undefined) waiters.push(waiter);
    }
    return waiters;
  }

  /** Moves everyone into a new buffer that is at most half full. */
  #rebuild(): void {
    const waiters = this.#from(0);
    const length = 2 ** Math.ceil(Math.log2(2 * waiters.length || 1));
    this.#buffer = Array<undefined>(length).fill(undefined);
    waiters.forEach((waiter, index) => (this.#buffer[(waiter.laneIndex = index)] = waiter));
    this.#head = 0;
    this.#span = waiters.length;
  }
}
