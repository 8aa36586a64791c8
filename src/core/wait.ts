import { onAbort } from './abort.js';
import { rejectionWithCallerFrames } from './caller-frames.js';
import { noop } from './sequence.js';
import { SystemTimer, type Timer } from './timer.js';
import { checkKeys, checkNumber, checkSignal, DURATION, type NumberRule } from './checks.js';

/** What every wait takes. */
export interface WaitOptions {
  /** Aborting it rejects the wait with `signal.reason`. It has no effect once the wait is over. */
  signal?: AbortSignal | undefined;
  /** How long to wait; `Infinity` for ever. */
  timeoutMs?: number | undefined;
  /** Higher goes first, equal in order of arrival. The default is 0. */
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
 * Settles as `work` does, unless `signal` aborts or the clock reaches `deadline` first. The work
 * is not stopped, and its late rejection is not an unhandled one. `timeoutError` must make a new
 * error, which gets the caller's frames. With `timers`, it sets no timer of its own.
 */
export function waitFor<V>(
  work: PromiseLike<V>,
  signal: AbortSignal | undefined,
  deadline: number,
  timeoutError: () => unknown,
  timers?: { timer(expire: () => void): Timer },
): Promise<V> {
  return new Promise((resolve, reject) => {
    const settle = <A>(how: (result: A) => void, result: A): void => {
      timer.cancel();
      stopWatching();
      how(result);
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

/** Resolves as `work` does, or to nothing if it fails, or `deadline` or an abort comes first. */
export function waitAtMost<V>(
  work: PromiseLike<V>,
  deadline: number,
  signal?: AbortSignal,
): Promise<V | void> {
  return waitFor(work, signal, deadline, noop).catch(noop);
}
