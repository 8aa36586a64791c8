import { now } from '../clock.js';
import { canDetectFloods } from '../fake-timers.js';
import type { Timer } from '../timer.js';

/**
 * When a waiter entered a queue. The waiters of a batch share one of these, and its `time` moves
 * forward when the batch is closed. Until then it may be earlier than their true arrival.
 */
export interface Arrival {
  time: number;
}

const BATCH_SIZE = 32;
/** Callers are a flood when `BATCH_SIZE` of them arrive within this time. */
const FLOOD_MS = 1;

/**
 * Tells a queue when each waiter arrived, without reading the clock for every one of them. With a
 * reading for each, a checkout with 100 callers takes 22% longer.
 *
 * Normally each waiter does get a reading of its own. In a flood, waiters are put in batches, and a
 * batch shares one reading. That reading is taken when the batch is closed, after its last waiter
 * has arrived, so a timeout may be slightly late but is never early.
 */
export class ArrivalClock {
  /** The arrival that new waiters share. It is set only during a flood. */
  #openBatch: Arrival | undefined;
  /** How many waiters have arrived since `#countedFrom`. */
  #count = 0;
  #countedFrom = -Infinity;
  /** Closes a batch that has not filled up, as soon as the event loop runs timers. */
  readonly #timer: Timer;

  constructor(makeTimer: (callback: () => void) => Timer) {
    this.#timer = makeTimer(() => this.closeBatch());
  }

  /** The arrival of a waiter that is entering the queue now. */
  next(): Arrival {
    this.#count++;
    if (this.#count < BATCH_SIZE) return this.#openBatch ?? { time: now() };

    // This waiter completes a batch. Close it, and open another if it filled fast enough.
    const time = now();
    if (this.#openBatch !== undefined) this.#openBatch.time = time;
    const isFlood = time - this.#countedFrom < FLOOD_MS && canDetectFloods();
    this.#count = 0;
    this.#countedFrom = time;
    if (isFlood) {
      this.#openBatch = { time };
      this.#timer.fireBy(time);
    } else {
      this.#openBatch = undefined;
      this.#timer.cancel();
    }
    return { time };
  }

  /** Closes the open batch, if there is one, so that the time of every arrival so far is final. */
  closeBatch(): void {
    this.#count = 0;
    if (this.#openBatch === undefined) return;
    this.#openBatch.time = now();
    this.#openBatch = undefined;
    this.#timer.cancel();
  }
}
