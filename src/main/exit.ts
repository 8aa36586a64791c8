// `process.exit` drops whatever a pipe has not yet accepted, so we first wait for the output to be
// written.

import { now } from '../core/clock.js';
import { noop } from '../core/sequence.js';
import { waitAtMost } from '../core/wait.js';

/** The least time that the output gets, however late it is. */
const LEAST_OUTPUT_WAIT_MS = 3000;

/**
 * Exits once the output is written. If nobody reads it, that is never, so the wait ends at
 * `deadline`. With no `code`, it exits with `process.exitCode`.
 */
export function exitAfterOutput(deadline: number, code?: number): void {
  const giveUpAt = Math.max(deadline, now() + LEAST_OUTPUT_WAIT_MS);
  void waitAtMost(outputWritten(), giveUpAt).then(() => process.exit(code ?? process.exitCode));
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
