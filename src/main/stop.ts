import { abortReasonOf } from '../core/abort.js';
import { now } from '../core/clock.js';
import { noop } from '../core/sequence.js';
import { SystemTimer } from '../core/timer.js';
import { exitSoon } from './exit.js';
import { RunningCleanups } from './running-cleanups.js';

/** By convention, a process that a signal has stopped exits with 128 plus that signal's number. */
const EXIT_CODES = { SIGINT: 128 + 2, SIGTERM: 128 + 15 };

type SignalName = keyof typeof EXIT_CODES;

/**
 * A terminal sends Ctrl-C to every process of the command, and a launcher such as npm then passes
 * its own on to us. So at a terminal, a SIGINT that follows another this closely is the same one.
 */
const SAME_KEY_PRESS_MS = 500;

const ONE_DAY_MS = 86_400_000;

/** Turns the first signal into an abort, and ends the process if `main` is too slow to obey it. */
export class Stop {
  readonly #graceMs: number;
  readonly #controller = new AbortController();
  readonly #cleanups = new RunningCleanups();
  readonly #onSigint = (): void => this.#onSignal('SIGINT');
  readonly #onSigterm = (): void => this.#onSignal('SIGTERM');
  /**
   * A signal listener does not keep a process alive. Without this, a `main` that waits only for
   * the signal would end in silence, with none of its cleanups run.
   */
  readonly #keepAlive = setInterval(noop, ONE_DAY_MS);
  #graceTimer: SystemTimer | undefined;
  #first: { readonly name: SignalName; readonly at: number } | undefined;
  #hasCutShort = false;

  constructor(graceMs: number) {
    this.#graceMs = graceMs;
    process.on('SIGINT', this.#onSigint);
    process.on('SIGTERM', this.#onSigterm);
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /** Whether it has given up on `main`, and the process is about to exit. */
  get hasCutShort(): boolean {
    return this.#hasCutShort;
  }

  /**
   * The signal's exit code if `error` is the abort itself, and otherwise `undefined`. A chain of
   * errors is never that, even if all are aborts, because it means that a cleanup has failed.
   */
  exitCodeIfItCaused(error: unknown): number | undefined {
    const { reason } = this.signal;
    if (this.#first === undefined || abortReasonOf(error) !== reason) return undefined;
    return EXIT_CODES[this.#first.name];
  }

  /** From here on, a signal ends the process at once, as it does in any program. */
  stopListening(): void {
    process.off('SIGINT', this.#onSigint);
    process.off('SIGTERM', this.#onSigterm);
    clearInterval(this.#keepAlive);
    this.#graceTimer?.cancel();
    this.#cleanups.stopWatching();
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
    this.#controller.abort(new DOMException(`Stopped by ${name}`, 'AbortError'));
  }

  #isSameKeyPress(name: SignalName): boolean {
    if (name !== 'SIGINT' || this.#first?.name !== 'SIGINT') return false;
    const isAtTerminal = process.stdin.isTTY || process.stdout.isTTY || process.stderr.isTTY;
    return isAtTerminal && now() - this.#first.at < SAME_KEY_PRESS_MS;
  }

  #cutShort(name: SignalName, why: string): void {
    this.#hasCutShort = true;
    const labels = this.#cleanups.labels();
    const running = labels.length > 0 ? ` Still cleaning up: ${labels.join(', ')}.` : '';
    console.error(`Exiting before main has ended: ${why}.${running}`);
    this.stopListening();
    exitSoon(EXIT_CODES[name]);
  }
}
