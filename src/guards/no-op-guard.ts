import { noop } from '../core/sequence.js';
import { Guard } from './guard.js';

/** A guard that does nothing, for the other arm of `needed ? guard(…) : new NoOpGuard()`. */
export class NoOpGuard extends Guard<undefined> {
  static override readonly name: string = 'NoOpGuard';

  constructor() {
    super(undefined, noop);
  }
}
