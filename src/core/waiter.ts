import type { Ranked } from './heap.js';

/** One caller in a waiting line. `Note` is whatever the line's owner needs to know of it. */
export class Waiter<V, Note> implements Ranked {
  // Only `resolve` is kept: the promise's `reject` function would add a fifth to a waiter's size.
  readonly resolve: (value: V | Promise<V>) => void;
  readonly lane: Lane<V, Note>;
  readonly note: Note;
  readonly timeoutMs: number;
  /** When it entered the line. */
  since = 0;
  previous: Waiter<V, Note> | undefined = undefined;
  next: Waiter<V, Note> | undefined = undefined;
  stopWatching: (() => void) | undefined = undefined;
  heapIndex = -1;

  constructor(
    resolve: (value: V | Promise<V>) => void,
    lane: Lane<V, Note>,
    timeoutMs: number,
    note: Note,
  ) {
    this.resolve = resolve;
    this.lane = lane;
    this.timeoutMs = timeoutMs;
    this.note = note;
  }

  /** Its deadline. */
  get rank(): number {
    return this.since + this.timeoutMs;
  }

  reject(error: unknown): void {
    this.resolve(Promise.reject(error));
  }
}

/** The waiters of one priority, in order of arrival. */
export class Lane<V, Note> implements Ranked {
  readonly priority: number;
  first: Waiter<V, Note> | undefined = undefined;
  last: Waiter<V, Note> | undefined = undefined;
  heapIndex = -1;

  constructor(priority: number) {
    this.priority = priority;
  }

  get rank(): number {
    return -this.priority;
  }

  add(waiter: Waiter<V, Note>): void {
    waiter.previous = this.last;
    if (this.last === undefined) this.first = waiter;
    else this.last.next = waiter;
    this.last = waiter;
  }

  remove(waiter: Waiter<V, Note>): void {
    const { previous, next } = waiter;
    if (previous === undefined) this.first = next;
    else previous.next = next;
    if (next === undefined) this.last = previous;
    else next.previous = previous;
    // A departed waiter that the collector has yet to visit must not keep its successors alive.
    waiter.previous = waiter.next = undefined;
  }
}
