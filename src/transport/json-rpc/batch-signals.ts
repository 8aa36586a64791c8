import { onAbort } from '../../core/abort.js';

/** Gives each call of a batch its own signal, since Node warns past ten listeners on one. */
export class BatchSignals {
  readonly #parent: AbortSignal;
  /** `undefined` once the batch has ended. */
  #links: (() => void)[] | undefined = [];

  constructor(parent: AbortSignal) {
    this.#parent = parent;
  }

  /** The signal is made on first use, as one costs more than a whole call. */
  contextOf<R>(request: R): { readonly request: R; readonly signal: AbortSignal } {
    let own: AbortSignal | undefined;
    const signal = (): AbortSignal => (own ??= this.#child());
    return {
      request,
      get signal() {
        return signal();
      },
    };
  }

  end(): void {
    for (const unlink of this.#links ?? []) unlink();
    this.#links = undefined;
  }

  #child(): AbortSignal {
    const parent = this.#parent;
    if (this.#links === undefined || parent.aborted) return parent;
    const controller = new AbortController();
    this.#links.push(onAbort(parent, () => controller.abort(parent.reason)));
    return controller.signal;
  }
}
