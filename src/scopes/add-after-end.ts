import { GuardConsumedError } from '../core/errors.js';
import { noop } from '../core/sequence.js';
import { type Cleanable, failure, unwind } from './unwind.js';

/** A resource was given to a scope that has ended: cleans it at once, then throws. */
export function refuseAfterEnd(entry: Cleanable): never {
  const error = new GuardConsumedError('This scope has ended, so the resource was cleaned at once');
  // A sync cleanup throws from here. An async one cannot be awaited, so it goes in `cause`.
  const running = unwind([entry], failure(error))?.catch((thrown: unknown) => {
    if (thrown !== error) throw thrown;
  });
  if (running !== undefined) (error.cause = running).catch(noop);
  throw error;
}
