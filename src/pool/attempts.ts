import { withController } from '../core/abort.js';
import type { WaitOptions } from '../core/wait.js';
import type { Checkout } from './checkout.js';
import type { Lease } from './lease.js';

const STALLED = Symbol('stalled');

/** The `tryAcquire` calls that are in line: they wait for a create or a check, never a holder. */
export class Attempts<T> {
  readonly #checkout: Checkout<T>;
  readonly #waiting = new Set<AbortController>();

  constructor(checkout: Checkout<T>) {
    this.#checkout = checkout;
  }

  wait(options: WaitOptions | undefined): Promise<Lease<T> | undefined> {
    return withController(options?.signal, async (own) => {
      this.#waiting.add(own);
      try {
        return await this.#checkout.wait({ ...options, signal: own.signal });
      } catch (error) {
        if (error === STALLED) return undefined;
        throw error;
      } finally {
        this.#waiting.delete(own);
      }
    });
  }

  /** Only a holder could serve them now, so each gets `undefined`. */
  stall(): void {
    if (this.#waiting.size > 0) for (const own of this.#waiting) own.abort(STALLED);
  }
}
