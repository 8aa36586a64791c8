import { onAbort } from './abort.js';
import { rejectionWithCallerFrames } from './caller-frames.js';
import { noop } from './sequence.js';
import { SystemTimer, type Timer } from './timer.js';
import { checkKeys, checkNumber, checkSignal, DURATION, type NumberRule } from './checks.js';

/** What every wait takes. */
export interface WaitOptions {
  /** Aborting it rejects the wait with `signal.reason`. It has no effect once the wait is over. */
  signal?: AbortSignal | undefined;
  /** How long to wait, in milliseconds. `Infinity` means for ever. */
  timeoutMs?: number | undefined;
  /** A higher priority is served first, and equal ones in order of arrival. The default is 0. */
  priority?: number | undefined;
}

export const WAIT_OPTIONS: readonly string[] = ['signal', 'timeoutMs', 'priority'];

const PRIORITY: NumberRule = { expected: 'a number', allows: (value) => !Number.isNaN(value) };

/** Throws for a bad or unknown option, and throws the reason of a signal that has aborted. */
export function checkWait(options: WaitOptions, known = WAIT_OPTIONS): void {
  checkKeys('options', options, known);
  const { signal, timeoutMs, priority } = options;
  checkNumber('timeoutMs', timeoutMs, DURATION);
  checkNumber('priority', priority, PRIORITY);
  checkSignal(signal);
  if (signal?.aborted) throw signal.reason;
}

/**
 * Settles as `work` does, unless `signal` aborts or the clock reaches `deadline` first. The work is
 * not stopped then, and if it rejects later, that is not an unhandled rejection.
 *
 * `timeoutError` must make a new error, because its stack is overwritten with the caller's frames.
 * If `timers` is given, the wait takes its timer from there instead of setting one of its own.
 */
export function waitFor<V>(
  work: PromiseLike<V>,
  signal: AbortSignal | undefined,
  deadline: number,
  timeoutError: () => unknown,
  timers?: { timer(expire: () => void): Timer },
): Promise<V> {
  return new Promise((resolve, reject) => {
    const settle = <A>(resolveOrReject: (result: A) => void, result: A): void => {
      timer.cancel();
      stopWatching();
      resolveOrReject(result);
    };
    const expire = (): void => settle(resolve, rejectionWithCallerFrames(timeoutError()));
    const timer = timers?.timer(expire) ?? new SystemTimer(expire);
    const stopWatching = onAbort(signal, () => settle(reject, signal?.reason));
    work.then(
      (value) => settle(resolve, value),
      (error) => settle(reject, error),
    );
    if (signal?.aborted) settle(reject, signal.reason);
    else timer.fireBy(deadline);
  });
}

/** Settles as `work` does, or rejects with the signal's reason as soon as it aborts. */
export function raceAbort<V>(work: PromiseLike<V>, signal: AbortSignal | undefined): Promise<V> {
  return waitFor(work, signal, Infinity, noop);
}

/** Resolves to the result of `work`, or to `undefined` if it fails, times out or is aborted. */
export function waitAtMost<V>(
  work: PromiseLike<V>,
  deadline: number,
  signal?: AbortSignal,
): Promise<V | void> {
  return waitFor(work, signal, deadline, noop).catch(noop);
}
