import { now } from '../../core/clock.js';
import type { Holder } from '../api/stats.js';
import type { Slot } from '../lifecycle/slot.js';
import type { Services } from '../services.js';
import type { TimerTask } from '../timer-group.js';

interface Loan {
  readonly stack: string;
  readonly since: number;
  readonly report: TimerTask | undefined;
}

/** Records where and when each loan began. A pool has one only if `leakThresholdMs` is set. */
export class Leaks<T> {
  readonly #services: Services<T>;
  /** The open loans, oldest first. */
  readonly #loans = new Map<Slot<T>, Loan>();

  constructor(services: Services<T>) {
    this.#services = services;
  }

  begin(slot: Slot<T>, stack: string): void {
    const { timers, events, settings } = this.#services;
    const since = now();
    const report = timers.at(since + settings.leakThresholdMs, () =>
      events.emit('leak', { stack, heldMs: now() - since }),
    );
    this.#loans.set(slot, { stack, since, report });
  }

  end(slot: Slot<T>): void {
    this.#services.timers.cancel(this.#loans.get(slot)?.report);
    this.#loans.delete(slot);
  }

  holders(): Holder[] {
    const time = now();
    return [...this.#loans.values()].map(({ stack, since }) => ({ stack, heldMs: time - since }));
  }
}
