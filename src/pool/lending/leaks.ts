import { now } from '../../core/clock.js';
import { emitProcessWarning } from '../../core/process-warning.js';
import { withPoolName } from '../api/errors.js';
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
  #hasWarned = false;

  constructor(services: Services<T>) {
    this.#services = services;
  }

  begin(slot: Slot<T>, stack: string): void {
    const { timers, settings } = this.#services;
    const since = now();
    const report = timers.at(since + settings.leakThresholdMs, () =>
      this.#report(slot.resource, { stack, heldMs: now() - since }),
    );
    this.#loans.set(slot, { stack, since, report });
  }

  end(slot: Slot<T>): void {
    this.#services.timers.cancel(this.#loans.get(slot)?.report);
    this.#loans.delete(slot);
  }

  /** Cancels the report for a loan that is meant to last. It is still listed among the holders. */
  excuse(resource: unknown): void {
    for (const [slot, { report }] of this.#loans) {
      if (slot.resource === resource) this.#services.timers.cancel(report);
    }
  }

  holders(): Holder[] {
    const time = now();
    return [...this.#loans.values()].map(({ stack, since }) => ({ stack, heldMs: time - since }));
  }

  #report(resource: T, holder: Holder): void {
    const { events, settings } = this.#services;
    const leak = Object.defineProperty({ ...holder, resource }, 'resource', { enumerable: false });
    let isHeard = events.listeners.leak.length > 0;
    events.tellPolicy(resource, (policy) => {
      if (policy.onLeak?.(leak)) isHeard = true;
    });
    events.emit('leak', leak);
    if (isHeard || this.#hasWarned) return;
    this.#hasWarned = true;
    const message =
      `A resource has been held for ${Math.round(leak.heldMs)} ms. Listen to the pool's leak event ` +
      `to hear of every leak. This one was taken\n${leak.stack}`;
    emitProcessWarning('WARN_LEAK', withPoolName(settings.name, message));
  }
}
