import { checkFunction } from '../core/checks.js';
import type { EndsAsync, Sequenced } from '../core/type-tricks.js';
import { Guard } from './guard.js';

/** A guard over something borrowed: its cleanup gives the resource back. */
export class ResourceGuard<T, C = void> extends Guard<T, C> {
  static override readonly name: string = 'ResourceGuard';

  constructor(resource: T, giveBack: (resource: T) => C) {
    checkFunction('giveBack', giveBack);
    super(resource, giveBack);
  }

  /** Gives the resource back now. Does nothing once the guard has ended. */
  returnResource(): Sequenced<EndsAsync<C>, void> {
    return this.cleanupNow();
  }

  /**
   * Keeps the resource: it is never given back, and is now the caller's to clean up.
   * @throws GuardConsumedError once the guard has ended.
   */
  takeOwnership(): T {
    return this.intoInner();
  }
}
