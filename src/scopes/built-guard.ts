import { noop } from '../core/sequence.js';
import { Guard } from '../guards/guard.js';
import { CLEANUP_LABEL, type DisposeMode } from '../guards/run-once.js';
import { type Cleanable, SUCCESS } from './cleanable.js';
import { unwind } from './unwind.js';

/** The guard that a builder's `build` gives. Its resource is the tuple, and its end unwinds. */
export class BuiltGuard extends Guard<unknown, unknown> {
  /** Errors show this name. The class is not exported, so it takes the name that users know. */
  static override readonly name: string = 'Guard';
  readonly #steps: Cleanable[];
  readonly #cleanupTimeoutMs: number;

  constructor(resources: unknown, steps: Cleanable[], cleanupTimeoutMs: number) {
    super(resources, noop);
    this.#steps = steps;
    this.#cleanupTimeoutMs = cleanupTimeoutMs;
  }

  protected override [CLEANUP_LABEL](): string {
    return 'the Guard of a ScopedBuilder';
  }

  protected override onEnd(disposeMode: DisposeMode = 'async'): unknown {
    return unwind(this.#steps, SUCCESS, { disposeMode, cleanupTimeoutMs: this.#cleanupTimeoutMs });
  }
}
