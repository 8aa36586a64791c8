import { now } from '../../core/clock.js';
import { isThenable } from '../../core/sequence.js';
import type { ContextRunner } from '../../core/timer.js';
import { dispose, isGuardable } from '../../guards/disposables.js';
import { HookTimeoutError } from '../api/errors.js';
import type { CreateContext, ResourceFactory, ValidateResource } from '../api/factory.js';
import type { Services } from '../services.js';
import type { Slot } from './slot.js';

/** A new resource is trusted for this long, even by a pool that validates before every loan. */
const NEW_RESOURCE_GRACE_MS = 1000;

/** Whether a hook succeeded. For an async hook it is a promise, which never rejects. */
type Outcome = boolean | Promise<boolean>;

type HookName = HookTimeoutError['hook'];

const TIMEOUT_OF = {
  create: 'createTimeoutMs',
  validate: 'validateTimeoutMs',
  reset: 'validateTimeoutMs',
  destroy: 'destroyTimeoutMs',
} as const;

interface Parts<T> extends Services<T> {
  onValidateTimeout(): void;
}

/**
 * Calls the user's factory, in the pool's own async context and under its timeouts. A hook that
 * answers at once costs no timer and no promise.
 */
export class Hooks<T> {
  /** The factory's `validate`, or the check from `withHealthChecker` that has replaced it. */
  validator: ValidateResource<T> | undefined;
  #isValidatorReplaced = false;
  readonly #hasReset: boolean;
  readonly #factory: ResourceFactory<T>;
  readonly #parts: Parts<T>;

  constructor(factory: ResourceFactory<T>, parts: Parts<T>) {
    this.validator = factory.validate?.bind(factory);
    this.#hasReset = factory.reset !== undefined;
    this.#factory = factory;
    this.#parts = parts;
  }

  /** Resolves to the resource. One that comes after the pool has given up goes to `onLate`. */
  create(
    slot: Slot<T>,
    inContext: ContextRunner,
    invalidate: CreateContext['invalidate'],
    onLate: (resource: T) => void,
  ): Promise<T> {
    return new Promise((resolve, reject) => {
      const controller = new AbortController();
      const context = { signal: controller.signal, invalidate };
      const made = inContext(() => this.#factory.create(context));
      if (!isThenable(made)) return resolve(made);
      const giveUp = (error: Error): void => {
        reject(error);
        this.#parts.inPoolContext(() => controller.abort(error));
      };
      const finishInTime = this.#startTimeout('create', slot, giveUp);
      Promise.resolve(made).then(
        (resource) => (finishInTime() ? resolve(resource) : onLate(resource)),
        (error) => {
          if (finishInTime()) reject(error);
          // A create that obeys its signal rejects with the reason, which is already reported.
          else if (error !== controller.signal.reason) {
            this.#parts.events.emitError(error, { hook: 'create' });
          }
        },
      );
    });
  }

  replaceValidator(check: ValidateResource<T>): void {
    this.validator = check;
    this.#isValidatorReplaced = true;
  }

  /** Whether a hook could find out that a resource has died. */
  get canCheck(): boolean {
    return this.validator !== undefined || this.#hasReset;
  }

  canDestroy(resource: T): boolean {
    const isDisposable = resource !== undefined && resource !== null && isGuardable(resource);
    return this.#factory.destroy !== undefined || isDisposable;
  }

  /** Whether the resource must be validated before it is lent. Ask only if there is a validator. */
  needsValidation(slot: Slot<T>): boolean {
    const { policy, settings } = this.#parts;
    if (slot.suspect && this.#isKnownAlive(slot)) slot.suspect = false;
    if (slot.suspect || (settings.validateAfterIdleMs === 0 && slot.uses > 0)) return true;
    const seenByPolicyAt = policy.lastSeenAlive?.(slot.resource) ?? -Infinity;
    const graceMs = settings.validateAfterIdleMs || NEW_RESOURCE_GRACE_MS;
    return now() - Math.max(slot.seenAliveAt, seenByPolicyAt) >= graceMs;
  }

  /** Whether the policy can answer for a suspect resource, so that it need not be validated. */
  #isKnownAlive(slot: Slot<T>): boolean {
    return (
      !this.#isValidatorReplaced && (this.#parts.policy.isKnownAlive?.(slot.resource) ?? false)
    );
  }

  validate(slot: Slot<T>): Outcome {
    const validate = this.validator;
    return this.#call('validate', slot, () => validate?.(slot.resource));
  }

  /** Notes on the slot what its validation has shown. */
  recordValidation(slot: Slot<T>, passed: boolean): void {
    slot.suspect = false;
    if (!passed) slot.retired ??= 'validate';
    else if (this.#parts.settings.validateAfterIdleMs > 0) slot.seenAliveAt = now();
  }

  needsReset(slot: Slot<T>): boolean {
    return this.#hasReset && (this.#parts.policy.needsReset?.(slot.resource) ?? true);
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
      return isThenable(answer) ? this.#awaitAnswer(name, slot, answer) : passes(name, answer);
    } catch (error) {
      this.#parts.events.emitError(error, { hook: name, resource: slot.resource });
      return false;
    }
  }

  #awaitAnswer(name: HookName, slot: Slot<T>, answer: PromiseLike<unknown>): Outcome {
    return new Promise((resolve) => {
      const fail = (error: unknown): void => {
        resolve(false);
        this.#parts.events.emitError(error, { hook: name, resource: slot.resource });
      };
      const finishInTime = this.#startTimeout(name, slot, (error) => {
        fail(error);
        if (name === 'validate') this.#parts.onValidateTimeout();
      });
      Promise.resolve(answer).then(
        (value) => {
          if (finishInTime()) resolve(passes(name, value));
        },
        (error) => {
          finishInTime();
          fail(error);
        },
      );
    });
  }

  /**
   * Calls `giveUp` at the hook's timeout, or when a close interrupts the slot. Call the function
   * that this returns when the hook settles: it cancels the timeout, and returns `false` if it is
   * too late.
   */
  #startTimeout(name: HookName, slot: Slot<T>, giveUp: (error: Error) => void): () => boolean {
    const { membership, settings, timers } = this.#parts;
    const timeoutMs = settings[TIMEOUT_OF[name]];
    const finishInTime = (): boolean => {
      if (slot.interrupt !== interrupt) return false;
      slot.interrupt = undefined;
      timers.cancel(deadline);
      if (membership !== undefined) timers.keepAlive(false);
      return true;
    };
    const interrupt = (error: Error): void => {
      if (finishInTime()) giveUp(error);
    };
    const deadline = timers.at(now() + timeoutMs, () =>
      interrupt(new HookTimeoutError(name, timeoutMs, settings.name)),
    );
    slot.interrupt = interrupt;
    // A caller of another pool in the group may be waiting for this timeout to free the slot.
    if (membership !== undefined) timers.keepAlive(true);
    return finishInTime;
  }
}

/** Only `validate` can fail by its result, and only with `false`. */
function passes(name: HookName, answer: unknown): boolean {
  return answer !== false || name !== 'validate';
}
