import { now, type Runner } from '../core/timer.js';
import { isThenable } from '../core/sequence.js';
import { dispose } from '../guards/disposables.js';
import type { TimerGroup } from './timer-group.js';
import type { Settings } from './config.js';
import { HookTimeoutError } from './errors.js';
import type { Events } from './events.js';
import type { CreateContext, ResourceFactory, ValidateResource } from './factory.js';
import type { Slot } from './slot.js';

/** Whether a hook succeeded: at once if it was sync. The promise never rejects. */
type Verdict = boolean | Promise<boolean>;

type HookName = HookTimeoutError['hook'];

/** The parts of a pool that hooks run against. */
interface Surroundings<T> {
  readonly settings: Settings;
  readonly home: Runner;
  readonly timers: TimerGroup;
  readonly events: Events<T>;
}

/**
 * Calls the user's factory, in the pool's own async context and under its timeouts. A hook that
 * answers at once costs no timer and no promise.
 */
export class Hooks<T> {
  validator: ValidateResource<T> | undefined;
  readonly resets: boolean;
  /** Called when a `validate` times out. */
  onSilence: (() => void) | undefined;
  readonly #factory: ResourceFactory<T>;
  readonly #pool: Surroundings<T>;

  constructor(factory: ResourceFactory<T>, pool: Surroundings<T>) {
    this.validator = factory.validate?.bind(factory);
    this.resets = factory.reset !== undefined;
    this.#factory = factory;
    this.#pool = pool;
  }

  /** Resolves to the resource. One that comes after the pool has given up goes to `onLate`. */
  create(slot: Slot<T>, invalidate: () => void, onLate: (resource: T) => void): Promise<T> {
    return new Promise((resolve, reject) => {
      const controller = new AbortController();
      const context: CreateContext = { signal: controller.signal, invalidate };
      const made = this.#factory.create(context);
      if (!isThenable(made)) return resolve(made);
      const giveUp = (error: Error): void => {
        reject(error);
        this.#pool.home(() => controller.abort(error));
      };
      const { createTimeoutMs } = this.#pool.settings;
      const inTime = this.#limit('create', slot, createTimeoutMs, giveUp);
      Promise.resolve(made).then(
        (resource) => (inTime() ? resolve(resource) : onLate(resource)),
        (error) => (inTime() ? reject(error) : this.#reportLate(error, controller.signal.reason)),
      );
    });
  }

  validate(slot: Slot<T>): Verdict {
    const { validateTimeoutMs } = this.#pool.settings;
    const validate = this.validator;
    return this.#call('validate', slot, validateTimeoutMs, () => validate?.(slot.resource));
  }

  reset(slot: Slot<T>): Verdict {
    const { validateTimeoutMs } = this.#pool.settings;
    return this.#call('reset', slot, validateTimeoutMs, () => this.#factory.reset?.(slot.resource));
  }

  destroy(slot: Slot<T>): Verdict {
    const factory = this.#factory;
    return this.#call('destroy', slot, this.#pool.settings.destroyTimeoutMs, () =>
      factory.destroy ? factory.destroy(slot.resource) : dispose(slot.resource),
    );
  }

  #call(name: HookName, slot: Slot<T>, timeoutMs: number, hook: () => unknown): Verdict {
    try {
      const answer = this.#pool.home(hook);
      return isThenable(answer) ? this.#await(name, slot, timeoutMs, answer) : passes(name, answer);
    } catch (error) {
      this.#pool.events.emit('error', error);
      return false;
    }
  }

  #await(name: HookName, slot: Slot<T>, timeoutMs: number, answer: PromiseLike<unknown>): Verdict {
    return new Promise((resolve) => {
      const fail = (error: unknown): void => {
        resolve(false);
        this.#pool.events.emit('error', error);
      };
      const inTime = this.#limit(name, slot, timeoutMs, (error) => {
        fail(error);
        if (name === 'validate') this.onSilence?.();
      });
      Promise.resolve(answer).then(
        (value) => inTime() && resolve(passes(name, value)),
        (error) => {
          inTime();
          fail(error);
        },
      );
    });
  }

  /** Starts a hook's clock. The function that it gives stops it, and says if that was in time. */
  #limit(
    name: HookName,
    slot: Slot<T>,
    timeoutMs: number,
    giveUp: (error: Error) => void,
  ): () => boolean {
    const { timers } = this.#pool;
    const inTime = (): boolean => {
      if (slot.interrupt !== interrupt) return false;
      slot.interrupt = undefined;
      timers.cancel(deadline);
      return true;
    };
    const interrupt = (error: Error): void => {
      if (inTime()) giveUp(error);
    };
    const deadline = timers.at(now() + timeoutMs, () =>
      interrupt(new HookTimeoutError(name, timeoutMs)),
    );
    slot.interrupt = interrupt;
    return inTime;
  }

  /** A create that obeys its signal rejects with the reason, which has been reported already. */
  #reportLate(error: unknown, reason: unknown): void {
    if (error !== reason) this.#pool.events.emit('error', error);
  }
}

function passes(name: HookName, answer: unknown): boolean {
  return answer !== false || name !== 'validate';
}
