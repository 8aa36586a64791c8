import { withController } from '../../core/abort.js';

const GAVE_UP = Symbol('gave up');

/** The queued `tryAcquire` calls: they wait for a create or a validation, never for a holder. */
export class TryWaits {
  readonly #waiting = new Set<AbortController>();

  run<V>(wait: (own: AbortSignal) => Promise<V>, signal?: AbortSignal): Promise<V | undefined> {
    return withController(signal, async (own) => {
      this.#waiting.add(own);
      try {
        return await wait(own.signal);
      } catch (error) {
        if (error === GAVE_UP) return undefined;
        throw error;
      } finally {
        this.#waiting.delete(own);
      }
    });
  }

  /** Only a holder could serve them now, so each gets `undefined`. */
  giveUp(): void {
    if (this.#waiting.size > 0) for (const own of this.#waiting) own.abort(GAVE_UP);
  }
}
