import { now } from '../../core/clock.js';
import { isThenable } from '../../core/sequence.js';
import { dispose } from '../../guards/disposables.js';
import { HookTimeoutError } from '../api/errors.js';
import type { ResourceFactory, ValidateResource } from '../api/factory.js';
import type { Services } from '../services.js';
import type { Slot } from './slot.js';

/** Whether a hook succeeded: at once if it was sync. The promise never rejects. */
type Outcome = boolean | Promise<boolean>;

type HookName = HookTimeoutError['hook'];

const TIMEOUT_OF = {
  create: 'createTimeoutMs',
  validate: 'validateTimeoutMs',
  reset: 'validateTimeoutMs',
  destroy: 'destroyTimeoutMs',
} as const;

type Parts<T> = Services<T> & { readonly onValidateTimeout: () => void };

/**
 * Calls the user's factory, in the pool's own async context and under its timeouts. A hook that
 * answers at once costs no timer and no promise.
 */
export class Hooks<T> {
  validator: ValidateResource<T> | undefined;
  /** Unset if there is no `reset` hook. */
  needsReset: ((resource: T) => boolean) | undefined;
  readonly #factory: ResourceFactory<T>;
  readonly #parts: Parts<T>;

  constructor(factory: ResourceFactory<T>, parts: Parts<T>) {
    this.validator = factory.validate?.bind(factory);
    this.needsReset = factory.reset === undefined ? undefined : () => true;
    this.#factory = factory;
    this.#parts = parts;
  }

  /** Resolves to the resource. One that comes after the pool has given up goes to `onLate`. */
  create(slot: Slot<T>, invalidate: () => void, onLate: (resource: T) => void): Promise<T> {
    return new Promise((resolve, reject) => {
      const controller = new AbortController();
      const context = { signal: controller.signal, invalidate };
      const made = this.#parts.inPoolContext(() => this.#factory.create(context));
      if (!isThenable(made)) return resolve(made);
      const giveUp = (error: Error): void => {
        reject(error);
        this.#parts.inPoolContext(() => controller.abort(error));
      };
      const inTime = this.#startTimeout('create', slot, giveUp);
      Promise.resolve(made).then(
        (resource) => (inTime() ? resolve(resource) : onLate(resource)),
        (error) => {
          if (inTime()) reject(error);
          // A create that obeys its signal rejects with the reason, which is already reported.
          else if (error !== controller.signal.reason) {
            this.#parts.events.emitError(error, { hook: 'create' });
          }
        },
      );
    });
  }

  validate(slot: Slot<T>): Outcome {
    const validate = this.validator;
    return this.#call('validate', slot, () => validate?.(slot.resource));
  }

  reset(slot: Slot<T>): Outcome {
    return this.#call('reset', slot, () => this.#factory.reset?.(slot.resource));
  }

  destroy(slot: Slot<T>): Outcome {
    const factory = this.#factory;
    return this.#call('destroy', slot, () =>
      factory.destroy ? factory.destroy(slot.resource) : dispose(slot.resource),
    );
  }

  #call(name: HookName, slot: Slot<T>, hook: () => unknown): Outcome {
    try {
      const answer = this.#parts.inPoolContext(hook);
      return isThenable(answer) ? this.#await(name, slot, answer) : passes(name, answer);
    } catch (error) {
      this.#parts.events.emitError(error, { hook: name, resource: slot.resource });
      return false;
    }
  }

  #await(name: HookName, slot: Slot<T>, answer: PromiseLike<unknown>): Outcome {
    return new Promise((resolve) => {
      const fail = (error: unknown): void => {
        resolve(false);
        this.#parts.events.emitError(error, { hook: name, resource: slot.resource });
      };
      const inTime = this.#startTimeout(name, slot, (error) => {
        fail(error);
        if (name === 'validate') this.#parts.onValidateTimeout();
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

  /** The function that it gives cancels the timeout, and says if that was in time. */
  #startTimeout(name: HookName, slot: Slot<T>, giveUp: (error: Error) => void): () => boolean {
    const { settings, timers } = this.#parts;
    const timeoutMs = settings[TIMEOUT_OF[name]];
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
      interrupt(new HookTimeoutError(name, timeoutMs, settings.name)),
    );
    slot.interrupt = interrupt;
    return inTime;
  }
}

function passes(name: HookName, answer: unknown): boolean {
  return answer !== false || name !== 'validate';
}
