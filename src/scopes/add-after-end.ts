import { GuardConsumedError } from '../core/errors.js';
import { noop } from '../core/sequence.js';
import { type Cleanable, failure } from './cleanable.js';
import { unwind } from './unwind.js';

/** Handles a resource that was given to a scope which has ended: cleans it at once, then throws. */
export function refuseAfterEnd(entry: Cleanable): never {
  const error = new GuardConsumedError('This scope has ended, so the resource was cleaned at once');
  // If the cleanup is sync, `unwind` throws `error` itself, chained with any error of the
  // cleanup's.
  const unwinding = unwind([entry], failure(error), { disposeMode: 'async' });
  if (unwinding !== undefined) {
    // The cleanup is async and we cannot await it, so `cause` is a promise that lets the caller do
    // so. That promise rejects only if the cleanup fails.
    const cleaned = unwinding.catch((thrown: unknown) => {
      if (thrown !== error) throw thrown;
    });
    cleaned.catch(noop);
    error.cause = cleaned;
  }
  throw error;
}
