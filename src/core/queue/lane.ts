import type { Ranked } from '../heap.js';

/** An item that a {@link Lane} can hold. */
export interface LaneItem {
  /** Its position in the lane's buffer. Only the lane writes this. */
  laneIndex: number;
}

const INITIAL_LENGTH = 4;
/** The buffer is shrunk once it is this many times longer than the lane needs. */
const SHRINK_FACTOR = 8;
/** A lane is taken to need this many places beyond its size, so a small buffer is never shrunk. */
const SPARE_PLACES = 8;

/**
 * The waiters of one priority, in order of arrival, in a ring buffer. A waiter that leaves from the
 * middle leaves a gap, which stays until the head passes it or the buffer is rebuilt.
 *
 * A linked list would be simpler, but the garbage collector walks one so slowly that a wait in a
 * queue of 10,000 takes twice as long.
 */
export class Lane<T extends LaneItem> implements Ranked {
  readonly priority: number;
  size = 0;
  heapIndex = -1;
  /** Its length is always a power of two, which `#indexAt` relies on. */
  #buffer: (T | undefined)[] = Array<undefined>(INITIAL_LENGTH);
  /** The index of the first waiter. It never points at a gap, unless the lane is empty. */
  #head = 0;
  /** How many places are in use from the head on, counting the gaps. */
  #span = 0;
  /** How many waiters have been added since the last {@link takeArrivals}, at most. */
  #arrivals = 0;

  constructor(priority: number) {
    this.priority = priority;
  }

  /** A heap puts the lowest rank first, and the highest priority must come first. */
  get rank(): number {
    return -this.priority;
  }

  get first(): T | undefined {
    return this.#buffer[this.#head];
  }

  /** The first `count` waiters, or all of them if there are fewer. */
  front(count: number): T[] {
    return this.#waitersFrom(0, count);
  }

  add(waiter: T): void {
    if (this.#span === this.#buffer.length) this.#rebuild();
    this.#put(waiter, this.#indexAt(this.#span));
    this.#span++;
    this.size++;
    if (this.#arrivals < this.#span) this.#arrivals++;
  }

  remove(waiter: T): void {
    this.#buffer[waiter.laneIndex] = undefined;
    this.size--;
    while (this.#span > 0 && this.first === undefined) {
      this.#head = this.#indexAt(1);
      this.#span--;
    }
    if (this.#buffer.length > SHRINK_FACTOR * (this.size + SPARE_PLACES)) this.#rebuild();
  }

  /**
   * Every waiter that has been added since the last call and is still here. If the buffer has been
   * rebuilt meanwhile, the list may begin with some earlier waiters too.
   */
  takeArrivals(): T[] {
    const arrivals = this.#waitersFrom(Math.max(this.#span - this.#arrivals, 0));
    this.#arrivals = 0;
    return arrivals;
  }

  /** The index of the place that is `offset` places after the head, wrapping round at the end. */
  #indexAt(offset: number): number {
    return (this.#head + offset) & (this.#buffer.length - 1);
  }

  #put(waiter: T, index: number): void {
    this.#buffer[index] = waiter;
    waiter.laneIndex = index;
  }

  #waitersFrom(firstOffset: number, most = Infinity): T[] {
    const waiters: T[] = [];
    for (let offset = firstOffset; offset < this.#span && waiters.length < most; offset++) {
      const waiter = this.#buffer[this.#indexAt(offset)];
      if (waiter !== undefined) waiters.push(waiter);
    }
    return waiters;
  }

  /** Moves the waiters, without the gaps, into a new buffer that is at most half full. */
  #rebuild(): void {
    const waiters = this.#waitersFrom(0);
    let length = 1;
    while (length < 2 * waiters.length) length *= 2;
    this.#buffer = Array<undefined>(length).fill(undefined);
    waiters.forEach((waiter, index) => this.#put(waiter, index));
    this.#head = 0;
    this.#span = waiters.length;
  }
}
