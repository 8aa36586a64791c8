import { withController } from '../../core/abort.js';

const GAVE_UP = Symbol('gave up');

/**
 * The `tryAcquire` calls in the queue. They may wait for a create or a validation, but not for a
 * holder.
 */
export class TryWaits {
  readonly #waiting = new Set<AbortController>();

  /** Runs `wait` with a signal that {@link giveUp} can abort, and then resolves to `undefined`. */
  run<V>(wait: (signal: AbortSignal) => Promise<V>, signal?: AbortSignal): Promise<V | undefined> {
    return withController(signal, async (controller) => {
      this.#waiting.add(controller);
      try {
        return await wait(controller.signal);
      } catch (error) {
        if (error === GAVE_UP) return undefined;
        throw error;
      } finally {
        this.#waiting.delete(controller);
      }
    });
  }

  /** Call it when only a holder's release could serve these callers. Each gets `undefined`. */
  giveUp(): void {
    if (this.#waiting.size === 0) return;
    for (const controller of this.#waiting) controller.abort(GAVE_UP);
  }

  /** Rejects each of these callers with an error of its own. */
  failAll(makeError: () => Error): void {
    for (const controller of this.#waiting) controller.abort(makeError());
  }
}
