import { onAbort } from '../../core/abort.js';

/**
 * Gives each call of a batch its own signal, which aborts when the request's signal does. If the
 * calls shared one, Node would warn of a leak as soon as more than ten of them listened to it.
 */
export class BatchSignals {
  readonly #parent: AbortSignal;
  /** For each signal that was made, a function that stops it from following the parent. */
  readonly #unlinks: (() => void)[] = [];
  #hasEnded = false;

  constructor(parent: AbortSignal) {
    this.#parent = parent;
  }

  /**
   * Makes the context of one call. Its signal is made only if the method reads it: a batch of 1,000
   * sync calls takes 3 times as long when each gets a signal.
   */
  contextOf<R>(request: R): { readonly request: R; readonly signal: AbortSignal } {
    let signal: AbortSignal | undefined;
    const getSignal = (): AbortSignal => {
      signal ??= this.#createSignal();
      return signal;
    };
    return {
      request,
      get signal() {
        return getSignal();
      },
    };
  }

  /** Stops listening to the parent signal. Call it when every call of the batch has ended. */
  end(): void {
    this.#hasEnded = true;
    for (const unlink of this.#unlinks.splice(0)) unlink();
  }

  #createSignal(): AbortSignal {
    const parent = this.#parent;
    // After the end, nothing would remove a new listener. After an abort, it would never be called.
    if (this.#hasEnded || parent.aborted) return parent;
    const controller = new AbortController();
    this.#unlinks.push(onAbort(parent, () => controller.abort(parent.reason)));
    return controller.signal;
  }
}
