import { now } from '../clock.js';
import { canDetectFloods } from '../fake-timers.js';
import type { Timer } from '../timer.js';

/** When one or more waiters entered a queue. Until its batch ends, `time` may be too early. */
export interface Arrival {
  time: number;
}

const BATCH_SIZE = 32;
/** Waiters share an arrival only while a whole batch of them comes within this time. */
const FLOOD_MS = 1;

/**
 * Times a queue's arrivals. Reading the clock is a sixth of a wait's cost, so in a flood a batch of
 * waiters shares one reading. It is taken after the last of them, so that no timeout comes early.
 */
export class ArrivalClock {
  #batch: Arrival | undefined;
  /** Arrivals since `#countedFrom`. */
  #count = 0;
  #countedFrom = -Infinity;
  /** Ends a batch that does not fill, as soon as timers can run. */
  readonly #timer: Timer;

  constructor(makeTimer: (callback: () => void) => Timer) {
    this.#timer = makeTimer(() => this.settle());
  }

  next(): Arrival {
    if (++this.#count < BATCH_SIZE) return this.#batch ?? { time: now() };
    const time = now();
    if (this.#batch !== undefined) this.#batch.time = time;
    this.#batch = time - this.#countedFrom < FLOOD_MS && canDetectFloods() ? { time } : undefined;
    this.#count = 0;
    this.#countedFrom = time;
    if (this.#batch === undefined) this.#timer.cancel();
    else this.#timer.fireBy(time);
    return { time };
  }

  /** Makes every arrival so far final. */
  settle(): void {
    this.#count = 0;
    if (this.#batch === undefined) return;
    this.#batch.time = now();
    this.#batch = undefined;
    this.#timer.cancel();
  }
}
