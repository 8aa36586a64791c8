import { now } from '../../core/clock.js';
import { isThenable, markHandled } from '../../core/sequence.js';
import type { Hooks } from '../lifecycle/hooks.js';
import type { Slot } from '../lifecycle/slot.js';
import type { Services } from '../services.js';

interface Parts<T> extends Services<T> {
  readonly hooks: Hooks<T>;
}

/** Decides what the outcome of work in `use` or `withScope` says of the resource that it used. */
export class Outcomes<T> {
  readonly #parts: Parts<T>;

  constructor(parts: Parts<T>) {
    this.#parts = parts;
  }

  onSuccess(slot: Slot<T>): void {
    // With no grace, every loan but the first is validated, so the clock need not be read.
    if (this.#parts.settings.validateAfterIdleMs > 0) slot.seenAliveAt = now();
  }

  onFailure(slot: Slot<T>, error: unknown): void {
    slot.suspect = true;
    if (this.#shouldDiscard(slot, error)) slot.retired ??= 'discarded';
  }

  #shouldDiscard({ resource }: Slot<T>, error: unknown): boolean {
    const { events, hooks, inPoolContext, settings } = this.#parts;
    const { discardOnError } = settings;
    // A dead resource that nothing checks would be lent for ever. One that cannot be destroyed is
    // usually a token or a plain value, which does not die.
    if (discardOnError === undefined) return hooks.canDestroy(resource) && !hooks.canCheck;
    if (typeof discardOnError === 'boolean') return discardOnError;
    try {
      const answer: unknown = inPoolContext(() => discardOnError(error));
      if (!isThenable(answer)) return Boolean(answer);
      void markHandled(answer);
      throw new TypeError('discardOnError must return a boolean, and not a promise');
    } catch (predicateError) {
      events.emitError(predicateError, { resource });
      return true;
    }
  }
}
