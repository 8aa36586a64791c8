import { checkFunction, checkKeys, checkNumber, DURATION } from '../core/checks.js';
import { Stop } from './stop.js';

/** Options for {@link runMain}. */
export interface RunMainOptions {
  /**
   * How long `main` has to end after the first signal, in milliseconds. The default is 10,000, and
   * `Infinity` means until a second signal.
   */
  graceMs?: number | undefined;
}

/**
 * Runs the body of a program, so that its cleanups run when the program is stopped. SIGINT (Ctrl-C)
 * or SIGTERM aborts the signal that `main` is given, and `main` should then unwind. A second
 * signal, or the end of `graceMs`, ends the process and names the cleanups that were still running.
 *
 * The exit code is 0 if `main` resolves, and 128 plus the signal's number if it rejects with the
 * abort or is cut short. After any other failure, every error is printed and the code is 1.
 *
 * The promise resolves when `main` has ended, however it ended. After a signal or a failure, the
 * process then exits as soon as its cleanups have ended and its output is written. The promise
 * rejects only for a bad argument, or on a runtime that has no `process`.
 *
 * @example
 * ```ts
 * import { mkdtemp, rm } from 'node:fs/promises';
 * import { setTimeout as sleep } from 'node:timers/promises';
 * import { guard, runMain } from 'foundation-utils';
 *
 * await runMain(async (signal) => {
 *   await using _folder = guard(await mkdtemp('job-'), (path) => rm(path, { recursive: true }));
 *   await sleep(60_000, undefined, { signal }); // Ctrl-C here still removes the folder.
 * });
 * ```
 */
export async function runMain(
  main: (signal: AbortSignal) => unknown,
  options: RunMainOptions = {},
): Promise<void> {
  checkFunction('main', main);
  checkKeys('options', options, ['graceMs']);
  const { graceMs = 10_000 } = options;
  checkNumber('graceMs', graceMs, DURATION);
  // A bundler may have put a stand-in there, which has some members and cannot exit.
  if (typeof globalThis.process?.exit !== 'function') {
    throw new TypeError('runMain needs a `process` that gets signals, and this runtime has none');
  }

  const stop = new Stop(graceMs);
  try {
    await main(stop.signal);
  } catch (error) {
    stop.onError(error);
  }
  await stop.finish();
}
