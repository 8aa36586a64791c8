import { raceAbort } from '../../core/wait.js';
import type { AcquireOptions } from '../api/config.js';
import type { Lease } from './lease.js';

/** The signal that covers the loan as well as the wait, if the caller asked for that. */
export function loanSignal(options: AcquireOptions | undefined): AbortSignal | undefined {
  return options?.discardOnAbort ? options.signal : undefined;
}

/**
 * The signal may abort after the pool has granted a lease but before the caller resumes. The caller
 * then gets a rejection, instead of a lease that has already ended.
 */
export async function rejectIfAborted<L extends Pick<Lease<unknown>, 'discard'> | undefined>(
  granted: Promise<L>,
  signal: AbortSignal,
): Promise<L> {
  const lease = await granted;
  if (!signal.aborted) return lease;
  lease?.discard();
  throw signal.reason;
}

/** Runs `work` and settles as it does, or rejects with the signal's reason as soon as it aborts. */
export function runUntilAborted<T, R>(
  work: (resource: T) => R,
  resource: T,
  signal: AbortSignal,
): Promise<Awaited<R>> {
  const run = async (): Promise<Awaited<R>> => await work(resource);
  return raceAbort(run(), signal);
}
