import { rejectionWithCallerFrames } from '../caller-frames.js';
import type { Ranked } from '../heap.js';
import { noop } from '../sequence.js';
import type { Arrival } from './arrival-clock.js';
import type { Lane, LaneItem } from './lane.js';

/** The arrival of a waiter whose time nobody needs: it has no deadline, and nothing reports it. */
const UNTIMED: Arrival = { time: 0 };

/**
 * One caller in a queue. `Note` is whatever the queue's owner needs to remember about the caller.
 */
export class Waiter<V, Note> implements LaneItem, Ranked {
  /**
   * Settles the caller's promise. A rejection goes through this function too, so the deadlock
   * detector, which wraps it, learns of every way in which a wait can end. Keeping the promise's
   * own `reject` as well would also take a waiting caller from 277 bytes to 335.
   */
  resolve: (value: V | PromiseLike<V>) => void = noop;
  readonly lane: Lane<Waiter<V, Note>>;
  readonly note: Note;
  /** It grows if the queue's owner spares the waiter at its deadline. */
  timeoutMs: number;
  /** How many permits the caller asks for. */
  readonly weight: number;
  arrival = UNTIMED;
  /** Set if the caller passed a signal. */
  abort: { readonly signal: AbortSignal; readonly stopWatching: () => void } | undefined;
  laneIndex = 0;
  heapIndex = -1;

  constructor(lane: Lane<Waiter<V, Note>>, timeoutMs: number, note: Note, weight: number) {
    this.lane = lane;
    this.timeoutMs = timeoutMs;
    this.note = note;
    this.weight = weight;
  }

  get deadline(): number {
    return this.arrival.time + this.timeoutMs;
  }

  /** A heap of waiters has the earliest deadline first. */
  get rank(): number {
    return this.deadline;
  }

  /**
   * Rejects with `reason` untouched. Use it for a value that is not ours, such as a signal's
   * reason.
   */
  reject(reason: unknown): void {
    this.resolve(Promise.reject(reason));
  }

  /** Rejects with an error that was made for this waiter, and gives it the caller's stack. */
  fail(error: unknown): void {
    this.resolve(rejectionWithCallerFrames(error));
  }
}
