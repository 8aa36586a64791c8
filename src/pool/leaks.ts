import { now } from '../core/timer.js';
import type { TimerTask } from './timer-group.js';
import type { Basics } from './basics.js';
import type { Slot } from './slot.js';
import type { Holder } from './stats.js';

interface Loan {
  readonly stack: string;
  readonly since: number;
  readonly report: TimerTask | undefined;
}

/** Who holds what, and since when. A pool has one only if `leakThresholdMs` is set. */
export class Leaks<T> {
  readonly #basics: Basics<T>;
  /** In order of lending. */
  readonly #loans = new Map<Slot<T>, Loan>();

  constructor(basics: Basics<T>) {
    this.#basics = basics;
  }

  begin(slot: Slot<T>, stack: string): void {
    const { timers, events, settings } = this.#basics;
    const since = now();
    const report = timers.at(since + settings.leakThresholdMs, () =>
      events.emit('leak', { stack, heldMs: now() - since }),
    );
    this.#loans.set(slot, { stack, since, report });
  }

  end(slot: Slot<T>): void {
    this.#basics.timers.cancel(this.#loans.get(slot)?.report);
    this.#loans.delete(slot);
  }

  holders(): Holder[] {
    const time = now();
    return Array.from(this.#loans.values(), ({ stack, since }) => ({
      stack,
      heldMs: time - since,
    }));
  }
}
