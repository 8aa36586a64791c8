// `process.exit` drops whatever a pipe has not yet accepted, so each exit here first waits for the
// output to be written.

import { now } from '../core/clock.js';
import { noop } from '../core/sequence.js';
import { waitAtMost } from '../core/wait.js';

/** How long a program that is being cut short waits for its output, in case nobody reads it. */
const OUTPUT_WAIT_MS = 3000;

/** How long the code after `runMain` gets, when something else is keeping the process alive. */
const LAST_TASKS_MS = 1000;

/**
 * Exits with `process.exitCode` if a timer or a socket that nobody closed keeps the process alive.
 */
export function exitUnlessItEndsByItself(): void {
  const timer = setTimeout(() => void outputWritten().then(() => process.exit()), LAST_TASKS_MS);
  timer.unref?.();
}

/** Exits with `code` once the output is written, or after `OUTPUT_WAIT_MS`. */
export function exitSoon(code: number): void {
  process.exitCode = code;
  void waitAtMost(outputWritten(), now() + OUTPUT_WAIT_MS).then(() => process.exit(code));
}

/**
 * Ignores the error of a write to a pipe that nobody reads any more. Ctrl-C ends the pipe's reader
 * too, so the first cleanup that logs would otherwise end the process with an uncaught error.
 */
export function ignoreOutputErrors(): void {
  process.stdout.on('error', noop);
  process.stderr.on('error', noop);
}

async function outputWritten(): Promise<void> {
  ignoreOutputErrors();
  const unwritten = [process.stdout, process.stderr].filter((stream) => stream.writableLength > 0);
  await Promise.all(unwritten.map(whenWritten));
}

/** Resolves when all that has been given to `stream` so far is written, or cannot be. */
function whenWritten(stream: NodeJS.WriteStream): Promise<unknown> {
  return new Promise((resolve) => stream.write('', resolve));
}
