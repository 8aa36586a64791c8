import { noop } from '../core/sequence.js';
import { Guard } from './guard.js';

/** A guard that does nothing, for the other arm of `needed ? guard(…) : new NoOpGuard()`. */
export class NoOpGuard extends Guard<undefined> {
  constructor() {
    super(undefined, noop);
  }
}
