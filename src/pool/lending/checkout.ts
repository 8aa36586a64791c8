import { now } from '../../core/timer.js';
import type { WaitOptions } from '../../core/wait.js';
import { WaitQueue } from '../../core/wait-queue.js';
import { captureStack, retrace, stackIfTracked } from '../../guards/tracking.js';
import { QueueFullError } from '../api/errors.js';
import type { CoreParts } from '../lifecycle/inventory.js';
import type { Slot } from '../lifecycle/slot.js';
import { Leaks } from './leaks.js';
import { Lease, type Lender } from './lease.js';
import { TryWaits } from './try-waits.js';

type Parts<T> = CoreParts<T> & { replenish: () => void; timeoutError: (ms: number) => Error };

/** Owns the queue, and moves resources between callers. Read down: a checkout, then a release. */
export class Checkout<T> implements Lender<T> {
  /** Each waiter's note is the stack of its `acquire`, when anyone wants stacks. */
  readonly queue: WaitQueue<Lease<T>, string | undefined>;
  readonly tryWaits = new TryWaits();
  readonly leaks: Leaks<T> | undefined;
  lent = 0;
  acquired = 0;
  /** Async validations that were started for the queue. Nothing is idle while more callers wait. */
  #validating = 0;
  #resolveEmpty: (() => void) | undefined;
  readonly #parts: Parts<T>;

  constructor(parts: Parts<T>) {
    this.#parts = parts;
    this.leaks = parts.settings.leakThresholdMs === Infinity ? undefined : new Leaks(parts);
    this.queue = new WaitQueue({
      timeoutMs: parts.settings.acquireTimeoutMs,
      timesAll: true,
      timer: (callback) => parts.timers.timer(callback),
      timeoutError: parts.timeoutError,
      onOccupied: (occupied) => {
        parts.timers.keepAlive(occupied);
        if (!occupied) this.#resolveEmpty?.();
      },
    });
  }

  /** Waiters with no resource coming. A reset or a health check may hang, so neither counts. */
  get unserved(): number {
    return this.queue.size - this.#validating - this.#parts.inventory.idle.length;
  }

  /** Whether one more caller would have to wait for a holder. */
  get #saturated(): boolean {
    return this.queue.size + this.lent >= this.#parts.settings.maxSize;
  }

  /** Resolves when the last waiter leaves. Only the pool's one shutdown may ask. */
  whenQueueEmpties(): Promise<void> {
    return new Promise((resolve) => (this.#resolveEmpty = resolve));
  }

  acquire(options: WaitOptions | undefined): Promise<Lease<T>> {
    const lease = this.#lendIdle();
    return lease === undefined ? this.#enqueue(options) : Promise.resolve(lease);
  }

  tryAcquire(
    options: WaitOptions | undefined,
  ): Lease<T> | Promise<Lease<T> | undefined> | undefined {
    const lease = this.#lendIdle();
    if (lease !== undefined || this.#saturated) return lease;
    return this.tryWaits.run((signal) => this.#enqueue({ ...options, signal }), options?.signal);
  }

  /** A lease, if a resource is ready this instant and nobody is queued. */
  #lendIdle(): Lease<T> | undefined {
    const validating = this.#validating;
    // Once a validation has started for this caller, it queues for that.
    while (this.queue.size === 0 && this.#validating === validating) {
      const slot = this.#parts.inventory.idle.pop();
      if (slot === undefined) break;
      if (this.#prepare(slot)) return this.#lend(slot, undefined, this.#stack());
    }
    return undefined;
  }

  #enqueue(options: WaitOptions | undefined): Promise<Lease<T>> {
    const { maxWaiting } = this.#parts.settings;
    // Taken to the letter, a limit of 0 would never let an empty pool create anything.
    if (maxWaiting === 0 ? this.#saturated : this.queue.size >= maxWaiting) {
      throw new QueueFullError(`The pool's waiting line is full (maxWaiting is ${maxWaiting})`);
    }
    const lease = this.queue.enter(options, this.#stack());
    this.#serveQueue();
    return lease;
  }

  #serveQueue(): void {
    while (this.queue.size > this.#validating) {
      const slot = this.#parts.inventory.idle.pop();
      if (slot === undefined) return this.#parts.replenish();
      if (this.#prepare(slot)) this.dispatch(slot);
    }
  }

  /** Whether a slot may be lent now. If not, it has been destroyed or is being validated. */
  #prepare(slot: Slot<T>): boolean {
    slot.state = 'busy';
    if (this.#parts.inventory.destroyIfRetired(slot)) return false;
    if (!this.#needsValidation(slot)) return true;
    const outcome = this.#parts.hooks.validate(slot);
    if (typeof outcome === 'boolean') return this.#afterValidation(slot, outcome);
    this.#validating++;
    void outcome.then((passed) => {
      this.#validating--;
      if (this.#afterValidation(slot, passed)) this.dispatch(slot);
      this.#serveQueue();
    });
    return false;
  }

  #needsValidation(slot: Slot<T>): boolean {
    if (this.#parts.hooks.validator === undefined) return false;
    const graceMs = this.#parts.settings.validateAfterIdleMs;
    return slot.suspect || (graceMs === 0 ? slot.uses > 0 : now() - slot.idleSince >= graceMs);
  }

  #afterValidation(slot: Slot<T>, passed: boolean): boolean {
    slot.suspect = false;
    if (!passed) slot.retired ??= 'validate';
    return !this.#parts.inventory.destroyIfRetired(slot);
  }

  #stack(): string | undefined {
    return this.leaks === undefined ? stackIfTracked() : captureStack();
  }

  #lend(slot: Slot<T>, since: number | undefined, stack: string | undefined): Lease<T> {
    slot.state = 'lent';
    slot.uses++;
    this.lent++;
    this.acquired++;
    const lease = new Lease(slot, this);
    if (stack !== undefined) {
      retrace(lease, stack);
      this.leaks?.begin(slot, stack);
    }
    const { events } = this.#parts;
    if (events.listeners.acquire.length > 0) {
      const waitedMs = since === undefined ? 0 : now() - since;
      events.emit('acquire', { resource: slot.resource, waitedMs });
    }
    return lease;
  }

  release(slot: Slot<T>): void {
    this.#endLoan(slot);
    const { hooks, inventory, settings } = this.#parts;
    if (slot.uses >= settings.maxUses) slot.retired ??= 'uses';
    slot.idleSince = inventory.releaseTime();
    const outcome = !hooks.resets || slot.retired !== undefined || hooks.reset(slot);
    if (typeof outcome === 'boolean') this.#afterReset(slot, outcome);
    else void outcome.then((passed) => this.#afterReset(slot, passed));
  }

  #endLoan(slot: Slot<T>): void {
    slot.state = 'busy';
    this.lent--;
    this.leaks?.end(slot);
    const { events } = this.#parts;
    if (events.listeners.release.length > 0) events.emit('release', { resource: slot.resource });
  }

  #afterReset(slot: Slot<T>, passed: boolean): void {
    if (!passed) slot.retired ??= 'reset';
    const { inventory } = this.#parts;
    const usable = this.queue.size > 0 ? this.#prepare(slot) : !inventory.destroyIfRetired(slot);
    if (usable) this.dispatch(slot);
  }

  /** Gives a busy slot that needs no check to the next waiter, or makes it idle. */
  dispatch(slot: Slot<T>): void {
    const { inventory, settings } = this.#parts;
    if (slot.retired !== undefined) return inventory.destroy(slot, slot.retired);
    const waiter = this.queue.shift();
    if (waiter === undefined) return inventory.addIdle(slot);
    waiter.resolve(this.#lend(slot, waiter.since, waiter.note));
    if (this.lent === settings.maxSize) this.tryWaits.giveUp();
  }

  /** Ends a loan whose holder keeps the resource. */
  detach(slot: Slot<T>): void {
    this.#endLoan(slot);
    this.#parts.inventory.detach(slot);
  }
}
