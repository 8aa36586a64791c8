import { abortReasonOf } from '../core/abort.js';
import { now } from '../core/clock.js';
import { allErrors } from '../core/errors.js';
import { noop } from '../core/sequence.js';
import { LONGEST_DELAY_MS, SystemTimer } from '../core/timer.js';
import { exitAfterOutput, ignoreOutputErrors } from './exit.js';
import { RunningCleanups } from './running-cleanups.js';

/** By convention, a process that a signal has stopped exits with 128 plus that signal's number. */
const EXIT_CODES = { SIGINT: 128 + 2, SIGTERM: 128 + 15 };

type SignalName = keyof typeof EXIT_CODES;

/**
 * A terminal sends Ctrl-C to every process of the command, and a launcher such as npm then passes
 * its own on to us. So at a terminal, a SIGINT that follows another this closely is the same one.
 */
const SAME_KEY_PRESS_MS = 500;

/** After a stop or a failure, how often we look whether the process may be made to exit. */
const EXIT_CHECK_MS = 1000;

/** How many calls of `runMain` are running. One inside another leaves the exit to the outer one. */
let mainsRunning = 0;

/**
 * Turns the first signal into an abort, and ends the process if `main` is too slow to obey it. It
 * also tells that abort from a failure, and so decides the exit code.
 */
export class Stop {
  readonly #graceMs: number;
  readonly #controller = new AbortController();
  readonly #cleanups = new RunningCleanups();
  readonly #onSigint = (): void => this.#onSignal('SIGINT');
  readonly #onSigterm = (): void => this.#onSignal('SIGTERM');
  /**
   * An abort rejects every wait on the signal, and `main` may be awaiting only one of them. Left to
   * Node, the others would end the process in the middle of its cleanups. They may reject after
   * `main` has ended, so this listener stays from the signal until the exit.
   */
  readonly #onUnhandledRejection = (error: unknown): void => {
    if (!this.#isAbort(error)) this.onError(error);
  };
  /**
   * A signal listener does not keep a process alive. Without this, a `main` that waits only for
   * the signal would end in silence, with none of its cleanups run.
   */
  readonly #keepAlive = setInterval(noop, LONGEST_DELAY_MS);
  #graceTimer: SystemTimer | undefined;
  #first: { readonly name: SignalName; readonly at: number } | undefined;
  #hasCutShort = false;
  #hasFailed = false;

  constructor(graceMs: number) {
    this.#graceMs = graceMs;
    mainsRunning++;
    process.on('SIGINT', this.#onSigint);
    process.on('SIGTERM', this.#onSigterm);
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /**
   * Sets the exit code for an error that nothing has caught, and prints it unless it is the abort.
   */
  onError(error: unknown): void {
    if (this.#first !== undefined && this.#isAbort(error)) {
      if (!this.#hasFailed) process.exitCode = EXIT_CODES[this.#first.name];
      return;
    }
    for (const each of allErrors(error)) console.error(each);
    this.#hasFailed = true;
    process.exitCode = 1;
  }

  /**
   * Call it when `main` has ended. A signal that came during sync code is heard only when the event
   * loop next polls, so this waits for a whole turn before it stops listening.
   */
  async finish(): Promise<void> {
    this.#graceTimer?.cancel();
    await new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
    this.#stopListening();
    mainsRunning--;
    if (this.#hasCutShort) return;
    // A program that has simply finished may still have work in hand, as it may without `runMain`.
    const mustExit = mainsRunning === 0 && (this.#hasFailed || this.signal.aborted);
    if (mustExit) this.#exitUnlessItEndsByItself();
    else this.#cleanups.stopWatching();
  }

  /**
   * Exits although a timer or a socket that nobody closed keeps the process alive. Cleanups can
   * outlast `main`, as in the other jobs of a `Promise.all`, and they get the rest of `graceMs`.
   */
  #exitUnlessItEndsByItself(): void {
    const deadline = (this.#first?.at ?? now()) + this.#graceMs;
    const check = setInterval(() => {
      const isCleaningUp = this.#cleanups.labels().length > 0;
      if (isCleaningUp && now() < deadline) return;
      clearInterval(check);
      if (isCleaningUp) this.#printWhatIsLeft('Exiting after main has ended.');
      // If nobody has asked the program to stop, its reader may take as long as it likes.
      exitAfterOutput(this.signal.aborted ? deadline : Infinity);
    }, EXIT_CHECK_MS);
    check.unref?.();
  }

  /**
   * Whether `error` is the signal's reason, as it is or wrapped by Node. A `SuppressedError` never
   * counts, even if it holds only that reason, because it means that a cleanup has failed.
   */
  #isAbort(error: unknown): boolean {
    return abortReasonOf(error) === this.signal.reason;
  }

  /** From here on, a signal ends the process at once, as it does in any program. */
  #stopListening(): void {
    process.off('SIGINT', this.#onSigint);
    process.off('SIGTERM', this.#onSigterm);
    clearInterval(this.#keepAlive);
    this.#graceTimer?.cancel();
  }

  #onSignal(name: SignalName): void {
    if (this.#first === undefined) this.#begin(name);
    else if (!this.#isSameKeyPress(name)) this.#cutShort(name, `got a second signal, ${name}`);
  }

  #begin(name: SignalName): void {
    const at = now();
    this.#first = { name, at };
    const why = `${this.#graceMs} ms have passed since ${name}`;
    this.#graceTimer = new SystemTimer(() => this.#cutShort(name, why));
    this.#graceTimer.fireBy(at + this.#graceMs);
    ignoreOutputErrors();
    process.on('unhandledRejection', this.#onUnhandledRejection);
    this.#controller.abort(new DOMException(`Stopped by ${name}`, 'AbortError'));
  }

  #isSameKeyPress(name: SignalName): boolean {
    if (name !== 'SIGINT' || this.#first?.name !== 'SIGINT') return false;
    const isAtTerminal = process.stdin.isTTY || process.stdout.isTTY || process.stderr.isTTY;
    return isAtTerminal && now() - this.#first.at < SAME_KEY_PRESS_MS;
  }

  #cutShort(name: SignalName, why: string): void {
    this.#hasCutShort = true;
    this.#printWhatIsLeft(`Exiting before main has ended: ${why}.`);
    this.#stopListening();
    process.exitCode = EXIT_CODES[name];
    exitAfterOutput(now(), EXIT_CODES[name]);
  }

  /** Prints the errors that would otherwise be lost, then `message` and the running cleanups. */
  #printWhatIsLeft(message: string): void {
    for (const error of this.#cleanups.pendingErrors()) {
      if (!this.#isAbort(error)) console.error(error);
    }
    const labels = this.#cleanups.labels();
    const running = labels.length > 0 ? ` Still cleaning up: ${labels.join(', ')}.` : '';
    console.error(message + running);
  }
}
