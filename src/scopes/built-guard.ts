import { noop } from '../core/sequence.js';
import { Guard } from '../guards/guard.js';
import { CLEANUP_LABEL } from '../guards/run-once.js';
import { type Cleanable, SUCCESS } from './cleanable.js';
import { unwind, type UnwindOptions } from './unwind.js';

/** The guard that a builder's `build` gives. Its resource is the tuple, and its end unwinds. */
export class BuiltGuard extends Guard<unknown, unknown> {
  /** Errors show this name. The class is not exported, so it takes the name that users know. */
  static override readonly name: string = 'Guard';
  readonly #steps: Cleanable[];
  readonly #options: UnwindOptions;

  constructor(resources: unknown, steps: Cleanable[], options: UnwindOptions) {
    super(resources, noop);
    this.#steps = steps;
    this.#options = options;
  }

  protected override [CLEANUP_LABEL](): string {
    return 'the Guard of a ScopedBuilder';
  }

  protected override onEnd(underPlainUsing?: boolean): unknown {
    const disposeMode = underPlainUsing ? 'sync' : this.#options.disposeMode;
    return unwind(this.#steps, SUCCESS, { ...this.#options, disposeMode });
  }
}
