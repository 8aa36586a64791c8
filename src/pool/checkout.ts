import { now } from '../core/timer.js';
import type { WaitOptions } from '../core/wait.js';
import { WaitQueue } from '../core/wait-queue.js';
import { captureStack, retrace, stackIfTracked } from '../guards/tracking.js';
import type { Basics } from './basics.js';
import { QueueFullError } from './errors.js';
import type { Inventory } from './inventory.js';
import { Leaks } from './leaks.js';
import { Lease, type Lender } from './lease.js';
import type { Slot } from './slot.js';

/** What the checkout needs from the rest of the pool. */
export interface CheckoutOwner {
  timeoutError(timeoutMs: number): unknown;
  /** There may be more callers than resources on their way. */
  onShortage(): void;
  /** Every resource that the pool may have is now lent. */
  onAllLent(): void;
}

/** Owns the waiting line, and moves resources between callers. */
export class Checkout<T> implements Lender<T> {
  /** Each waiter's note is the stack of its `acquire`, when anyone wants stacks. */
  readonly line: WaitQueue<Lease<T>, string | undefined>;
  readonly leaks: Leaks<T> | undefined;
  lent = 0;
  acquired = 0;
  /** Called when the last waiter leaves. */
  onLineEmpty: (() => void) | undefined;
  /** Async validations that were started for the line. Nothing is idle while more callers wait. */
  #validating = 0;
  readonly #basics: Basics<T>;
  readonly #inventory: Inventory<T>;
  readonly #owner: CheckoutOwner;

  constructor(basics: Basics<T>, inventory: Inventory<T>, owner: CheckoutOwner) {
    this.#basics = basics;
    this.#inventory = inventory;
    this.#owner = owner;
    this.leaks = basics.settings.leakThresholdMs === Infinity ? undefined : new Leaks(basics);
    this.line = new WaitQueue({
      timeoutMs: basics.settings.acquireTimeoutMs,
      timesAll: true,
      timer: (ring) => basics.timers.timer(ring),
      timeoutError: (timeoutMs) => owner.timeoutError(timeoutMs),
      onOccupied: (occupied) => {
        basics.timers.hold(occupied);
        if (!occupied) this.onLineEmpty?.();
      },
    });
  }

  /**
   * Callers for whom no resource is on its way. One being reset or health-checked does not count
   * as on its way, since that hook may hang while there is room for another.
   */
  get unserved(): number {
    return this.line.size - this.#validating - this.#inventory.idle.length;
  }

  /** Whether a newcomer would have to wait for a holder. */
  get spokenFor(): boolean {
    return this.line.size + this.lent >= this.#basics.settings.maxSize;
  }

  /** A lease, if a resource is ready this instant and nobody is ahead in line. */
  takeReady(): Lease<T> | undefined {
    const { idle } = this.#inventory;
    const validating = this.#validating;
    // Once a validation has started for this caller, it waits in line for that.
    while (this.line.size === 0 && this.#validating === validating) {
      const slot = idle.pop();
      if (slot === undefined) break;
      if (this.#vet(slot)) return this.#lend(slot, undefined, this.#stack());
    }
    return undefined;
  }

  /** @throws QueueFullError */
  wait(options: WaitOptions | undefined): Promise<Lease<T>> {
    const { maxWaiting } = this.#basics.settings;
    // Taken to the letter, a limit of 0 would never let an empty pool create anything.
    if (maxWaiting === 0 ? this.spokenFor : this.line.size >= maxWaiting) {
      throw new QueueFullError(`The pool's waiting line is full (maxWaiting is ${maxWaiting})`);
    }
    const lease = this.line.enter(options, this.#stack());
    this.#dispatch();
    return lease;
  }

  takeBack(slot: Slot<T>): void {
    this.#endLoan(slot);
    const { hooks, settings } = this.#basics;
    if (slot.uses >= settings.maxUses) slot.doom ??= 'uses';
    slot.idleSince = this.#inventory.stampReturn();
    if (!hooks.resets || slot.doom !== undefined) return this.#offer(slot);
    const verdict = hooks.reset(slot);
    if (typeof verdict === 'boolean') this.#afterReset(slot, verdict);
    else void verdict.then((passed) => this.#afterReset(slot, passed));
  }

  handOver(slot: Slot<T>): void {
    this.#endLoan(slot);
    this.#inventory.handOver(slot);
  }

  /** Gives a busy slot that needs no check to the next waiter, or shelves it. */
  pass(slot: Slot<T>): void {
    if (slot.doom !== undefined) return this.#inventory.retire(slot, slot.doom);
    const waiter = this.line.shift();
    if (waiter === undefined) return this.#inventory.shelve(slot);
    waiter.resolve(this.#lend(slot, waiter.since, waiter.note));
    if (this.lent === this.#basics.settings.maxSize) this.#owner.onAllLent();
  }

  #afterReset(slot: Slot<T>, passed: boolean): void {
    if (!passed) slot.doom ??= 'reset';
    this.#offer(slot);
  }

  #offer(slot: Slot<T>): void {
    if (this.line.size === 0 ? this.#fit(slot) : this.#vet(slot)) this.pass(slot);
  }

  #dispatch(): void {
    const { idle } = this.#inventory;
    while (this.line.size > this.#validating) {
      const slot = idle.pop();
      if (slot === undefined) return this.#owner.onShortage();
      if (this.#vet(slot)) this.pass(slot);
    }
  }

  /** Whether a slot may be lent now. If not, it has been retired or is being validated. */
  #vet(slot: Slot<T>): boolean {
    slot.state = 'busy';
    if (!this.#fit(slot)) return false;
    if (!this.#needsValidation(slot)) return true;
    const verdict = this.#basics.hooks.validate(slot);
    if (typeof verdict === 'boolean') return this.#afterValidation(slot, verdict);
    this.#validating++;
    void verdict.then((passed) => {
      this.#validating--;
      if (this.#afterValidation(slot, passed)) this.pass(slot);
      this.#dispatch();
    });
    return false;
  }

  #needsValidation(slot: Slot<T>): boolean {
    const { hooks, settings } = this.#basics;
    if (hooks.validator === undefined) return false;
    const graceMs = settings.validateAfterIdleMs;
    return slot.suspect || (graceMs === 0 ? slot.uses > 0 : now() - slot.idleSince >= graceMs);
  }

  #afterValidation(slot: Slot<T>, passed: boolean): boolean {
    slot.suspect = false;
    if (!passed) slot.doom ??= 'validate';
    return this.#fit(slot);
  }

  /** Retires a slot that is doomed or too old. Its timer cannot be trusted in a busy process. */
  #fit(slot: Slot<T>): boolean {
    if (slot.expiresAt !== Infinity && now() >= slot.expiresAt) slot.doom ??= 'lifetime';
    if (slot.doom === undefined) return true;
    this.#inventory.retire(slot, slot.doom);
    return false;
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
    const { events } = this.#basics;
    if (events.listeners.acquire.length > 0) {
      const waitedMs = since === undefined ? 0 : now() - since;
      events.emit('acquire', { resource: slot.resource, waitedMs });
    }
    return lease;
  }

  #endLoan(slot: Slot<T>): void {
    slot.state = 'busy';
    this.lent--;
    this.leaks?.end(slot);
    const { events } = this.#basics;
    if (events.listeners.release.length > 0) events.emit('release', { resource: slot.resource });
  }
}
