import { now } from '../core/timer.js';
import type { Engine } from './engine.js';
import { PoolClosedError } from './errors.js';

/** Options for closing a pool. */
export interface CloseOptions {
  /** How long waiters and holders get before they are cut off. The default is 30,000. */
  timeoutMs?: number | undefined;
}

/** How a close went. */
export interface CloseResult {
  /** The leases that were still out at the deadline, whose resources were destroyed. */
  readonly forced: number;
}

/** A pool's one close. */
export class Shutdown<T> {
  readonly done: Promise<CloseResult>;
  readonly #engine: Engine<T>;
  #forced = 0;

  /** Turns newcomers away at once. No hook runs until {@link begin}, so none can re-enter. */
  constructor(engine: Engine<T>) {
    this.#engine = engine;
    engine.inventory.closing = true;
    this.done = engine.basics.timers.holdDuring(this.#finish());
  }

  /** Destroys what is idle, and cuts everyone off in `timeoutMs` unless that is set for sooner. */
  begin(timeoutMs: number): void {
    const { basics, inventory, readyLine } = this.#engine;
    basics.timers.at(now() + timeoutMs, () => this.#force(timeoutMs));
    readyLine.rejectAll(new PoolClosedError());
    inventory.condemnAll(inventory.idle, 'closed');
  }

  async #finish(): Promise<CloseResult> {
    const { basics, checkout, inventory } = this.#engine;
    // The wait also lets a caller join the line whose `acquire` is running the hook that closed us.
    await Promise.resolve();
    if (checkout.line.size > 0) await new Promise<void>((done) => (checkout.onLineEmpty = done));
    await inventory.drain();
    basics.timers.stop();
    return { forced: this.#forced };
  }

  #force(timeoutMs: number): void {
    const { checkout, inventory, supply } = this.#engine;
    const error = new PoolClosedError(
      `The pool is closed, and its ${timeoutMs} ms to drain are up`,
    );
    supply.stopped = true;
    checkout.line.rejectAll(error);
    const slots = [...supply.creating, ...inventory.live];
    inventory.condemnAll(slots, 'closed');
    for (const slot of slots) {
      if (slot.state === 'busy') slot.interrupt?.(error);
      if (slot.state !== 'lent') continue;
      this.#forced++;
      checkout.takeBack(slot);
    }
  }
}
