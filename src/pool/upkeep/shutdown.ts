import { now } from '../../core/clock.js';
import { PoolClosedError } from '../api/errors.js';
import type { Checkout } from '../lending/checkout.js';
import type { Creator } from '../lifecycle/creator.js';
import type { CoreParts } from '../lifecycle/inventory.js';

/** Options for closing a pool. */
export interface CloseOptions {
  /** How long waiters and holders get before they are cut off. The default is 30,000. */
  timeoutMs?: number | undefined;
}

/** What a pool's `close` resolves to. */
export interface CloseResult {
  /** How many leases were still out at the deadline, and so had their resources destroyed. */
  readonly forced: number;
}

interface Parts<T> extends CoreParts<T> {
  readonly checkout: Checkout<T>;
  readonly creator: Creator<T>;
}

/** Closes a pool. Every call to `close` shares the one instance. */
export class Shutdown<T> {
  readonly done: Promise<CloseResult>;
  readonly #parts: Parts<T>;
  #forced = 0;

  /**
   * It runs no hook, so the pool can store this instance before a hook could call `close` again.
   */
  constructor(parts: Parts<T>) {
    this.#parts = parts;
    parts.inventory.closing = true;
    this.done = parts.timers.keepAliveDuring(this.#finish());
  }

  /**
   * Destroys what is idle, and sets a deadline `timeoutMs` from now. The earliest deadline wins.
   */
  begin(timeoutMs: number): void {
    const { creator, inventory, settings, timers } = this.#parts;
    timers.at(now() + timeoutMs, () => this.#force(timeoutMs));
    creator.readyQueue.rejectAll(() => new PoolClosedError(undefined, settings.name));
    inventory.retireAll(inventory.idle, 'closed');
  }

  async #finish(): Promise<CloseResult> {
    const { checkout, inventory, membership, timers } = this.#parts;
    // A hook may have called `close` in the middle of an `acquire`. Let that caller join the queue.
    await Promise.resolve();
    if (checkout.queue.size > 0) await checkout.whenQueueEmpties();
    await inventory.drain();
    membership?.leave();
    timers.stop();
    return { forced: this.#forced };
  }

  /** At the deadline: rejects the waiters, stops waiting for hooks, and takes back what is lent. */
  #force(timeoutMs: number): void {
    const { checkout, creator, inventory, settings } = this.#parts;
    const message = `The pool is closed, and its ${timeoutMs} ms to drain are up`;
    const error = (): Error => new PoolClosedError(message, settings.name);
    creator.stopped = true;
    checkout.queue.rejectAll(error);
    const slots = [...creator.creating, ...inventory.live];
    inventory.retireAll(slots, 'closed');
    for (const slot of slots) {
      if (slot.state === 'busy') slot.interrupt?.(error());
      if (slot.state !== 'lent') continue;
      this.#forced++;
      checkout.release(slot);
    }
  }
}
