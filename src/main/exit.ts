// `process.exit` drops whatever a pipe has not yet accepted, so each exit here first waits for the
// output to be written.

import { now } from '../core/clock.js';
import { noop } from '../core/sequence.js';
import { waitAtMost } from '../core/wait.js';

/** How long a program that is being cut short waits for its output, in case nobody reads it. */
const OUTPUT_WAIT_MS = 3000;

/**
 * Exits with `process.exitCode` if a timer or a socket that nobody closed keeps the process alive.
 * The code that awaits `runMain` gets its turn first.
 */
export function exitUnlessItEndsByItself(): void {
  const timer = setTimeout(() => void outputWritten().then(() => process.exit()));
  timer.unref?.();
}

/** Exits with `code` once the output is written, or after `OUTPUT_WAIT_MS`. */
export function exitSoon(code: number): void {
  process.exitCode = code;
  void waitAtMost(outputWritten(), now() + OUTPUT_WAIT_MS).then(() => process.exit(code));
}

async function outputWritten(): Promise<void> {
  const unwritten = [process.stdout, process.stderr].filter((stream) => stream.writableLength > 0);
  await Promise.all(unwritten.map(whenWritten));
}

/** Resolves when all that has been given to `stream` so far is written, or cannot be. */
function whenWritten(stream: NodeJS.WriteStream): Promise<unknown> {
  // If the reader has gone, that must not replace the exit code with an uncaught error's.
  stream.on('error', noop);
  return new Promise((resolve) => stream.write('', resolve));
}
