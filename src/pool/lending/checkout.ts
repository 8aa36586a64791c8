import { onAbort } from '../../core/abort.js';
import type { Arrival } from '../../core/queue/arrival-clock.js';
import { now } from '../../core/clock.js';
import { labelOf, type Lock, lockObserver } from '../../core/lock-observer.js';
import { after, noop } from '../../core/sequence.js';
import { WaitQueue } from '../../core/queue/wait-queue.js';
import { resolvedGuard } from '../../guards/resolved.js';
import type { ContextRunner } from '../../core/timer.js';
import { guardObserver } from '../../guards/run-once.js';
import { captureStack, type PublicFunction } from '../../guards/stack.js';
import { setTrackedStack, stackIfTracked } from '../../guards/tracking.js';
import type { AcquireOptions } from '../api/config.js';
import { PoolClosedError, QueueFullError, withPoolName } from '../api/errors.js';
import type { CoreParts } from '../lifecycle/inventory.js';
import type { Slot } from '../lifecycle/slot.js';
import { loanSignal } from './discard-on-abort.js';
import { Leaks } from './leaks.js';
import { Lease, type Lender } from './lease.js';
import { Outcomes } from './outcomes.js';
import { TryWaits } from './try-waits.js';

interface Parts<T> extends CoreParts<T> {
  timeoutError(timeoutMs: number): Error;
  onCallerQueued(): void;
}

/** How long waiters count on a reset that the policy expects to be brief. */
const BRIEF_RESET_MS = 250;

/** What must be remembered of a caller until its loan begins. Most callers need none of it. */
interface Borrower {
  /** Where the caller asked, if `leakThresholdMs` or `trackGuards` wants to know. */
  readonly stack: string | undefined;
  /** The signal whose abort discards the lease. */
  readonly discardOn: AbortSignal | undefined;
  /** The caller's async context, if the policy captures that. */
  readonly inContext: ContextRunner | undefined;
  /** Whether the caller left its timeout to the pool. */
  readonly hasDefaultTimeout: boolean;
}

/**
 * Owns the queue, and moves resources between callers. The methods are in the order of a loan:
 * first the checkout, then the release.
 */
export class Checkout<T> implements Lender<T>, Lock {
  readonly queue: WaitQueue<Lease<T>, Borrower | undefined>;
  readonly tryWaits = new TryWaits();
  readonly leaks: Leaks<T> | undefined;
  readonly outcomes: Outcomes<T>;
  lentCount = 0;
  /** Leases given so far. */
  acquired = 0;
  /**
   * Async validations under way for callers in the queue. Each is expected to serve one of them.
   */
  #validating = 0;
  /** Resets under way that are expected to be brief. Each is expected to serve a waiter too. */
  #briefResets = 0;
  #resolveEmpty: (() => void) | undefined;
  readonly #parts: Parts<T>;
  /** Whether this pool keeps a {@link Borrower} even for a caller that passes no options. */
  readonly #recordsEveryBorrower: boolean;

  constructor(parts: Parts<T>) {
    this.#parts = parts;
    this.outcomes = new Outcomes(parts);
    this.leaks = parts.settings.leakThresholdMs === Infinity ? undefined : new Leaks(parts);
    this.#recordsEveryBorrower =
      this.leaks !== undefined || parts.policy.captureBorrowerContext !== undefined;
    this.queue = new WaitQueue({
      timeoutMs: parts.settings.acquireTimeoutMs,
      lock: this,
      timesExactly: () => parts.events.listeners.acquire.length > 0,
      timer: (callback) => parts.timers.timer(callback),
      timeoutError: (timeoutMs) => parts.timeoutError(timeoutMs),
      waitersToSpare: () => this.#waitersToSpare(),
      onOccupied: (occupied) => {
        parts.timers.keepAlive(occupied);
        if (!occupied) this.#resolveEmpty?.();
      },
    });
  }

  get poolName(): string | undefined {
    return this.#parts.settings.name;
  }

  get capacity(): number {
    return this.#parts.settings.maxSize;
  }

  get label(): string {
    return labelOf('the pool', this.#parts.settings.name);
  }

  /**
   * How many waiters have no resource on its way to them. A resource that is in a health check, or
   * in any but a brief reset, does not count as on its way, because either hook may hang.
   */
  get unserved(): number {
    return (
      this.queue.size - this.#validating - this.#briefResets - this.#parts.inventory.idle.length
    );
  }

  /** How many callers could be served without waiting for a holder, counting those in the queue. */
  get #room(): number {
    const { membership, settings } = this.#parts;
    const ownRoom = Math.max(settings.maxSize - this.lentCount, 0);
    return membership === undefined ? ownRoom : Math.min(ownRoom, membership.room);
  }

  /**
   * The context of the waiter at `place` among the {@link unserved} ones, if the policy captured
   * it.
   */
  contextOfUnserved(place: number): ContextRunner | undefined {
    if (this.#parts.policy.captureBorrowerContext === undefined) return undefined;
    const placeInQueue = this.#validating + this.#briefResets + place;
    return this.queue.front(placeInQueue + 1)[placeInQueue]?.note?.inContext;
  }

  /** Resolves when the last waiter leaves. It serves one caller only, which is the shutdown. */
  whenQueueEmpties(): Promise<void> {
    return new Promise((resolve) => (this.#resolveEmpty = resolve));
  }

  /**
   * `entry` is the public method that the user called. In a bundle, a captured stack is cut there,
   * so that it starts at the user's code.
   */
  acquire(options: AcquireOptions | undefined, entry: PublicFunction): Promise<Lease<T>> {
    const needsRecord =
      options !== undefined || this.#recordsEveryBorrower || guardObserver !== undefined;
    const borrower = needsRecord ? this.#describeBorrower(options, entry) : undefined;
    if (this.queue.size > 0) return this.#enqueue(options, borrower);
    const lease = this.#lendIdle(borrower);
    return lease === undefined ? this.#enqueue(options, borrower) : resolvedGuard(lease);
  }

  tryAcquire(
    options: AcquireOptions | undefined,
    entry: PublicFunction,
  ): Promise<Lease<T> | undefined> {
    const borrower = this.#describeBorrower(options, entry);
    const lease = this.#lendIdle(borrower);
    if (lease !== undefined || this.queue.size >= this.#room) return Promise.resolve(lease);
    const wait = (signal: AbortSignal) => this.#enqueue({ ...options, signal }, borrower);
    return this.tryWaits.run(wait, options?.signal);
  }

  #describeBorrower(
    options: AcquireOptions | undefined,
    entry: PublicFunction,
  ): Borrower | undefined {
    const stack = this.leaks === undefined ? stackIfTracked(entry) : captureStack(entry);
    const discardOn = loanSignal(options);
    const inContext = this.#parts.policy.captureBorrowerContext?.();
    if (stack === undefined && discardOn === undefined && inContext === undefined) return undefined;
    return { stack, discardOn, inContext, hasDefaultTimeout: options?.timeoutMs === undefined };
  }

  /** Gives a lease if nobody is queued and an idle resource can be lent without a wait. */
  #lendIdle(borrower: Borrower | undefined): Lease<T> | undefined {
    const validating = this.#validating;
    // The loop ends if it starts an async validation. The caller then queues for the outcome.
    while (this.queue.size === 0 && this.#validating === validating) {
      const slot = this.#parts.inventory.takeIdle();
      if (slot === undefined) break;
      if (!this.#prepareToLend(slot)) continue;
      const lease = this.#lend(slot, undefined, borrower);
      lockObserver?.onAcquired(this, lease, 1);
      return lease;
    }
    return undefined;
  }

  #enqueue(options: AcquireOptions | undefined, borrower: Borrower | undefined): Promise<Lease<T>> {
    const { membership, settings } = this.#parts;
    const overLimit = this.queue.size - settings.maxWaiting;
    if (overLimit >= 0 && overLimit >= this.#room) throw this.#queueFull();
    const lease = this.queue.enter(options, borrower);
    this.#parts.onCallerQueued();
    // A pool that has lent its maximum has nothing idle and nothing to create. If it is in a group,
    // the group must still hear of the new waiter.
    if (this.lentCount < settings.maxSize || membership !== undefined) this.#serveQueue();
    return lease;
  }

  #waitersToSpare(): unknown[] {
    const count = this.#parts.policy.waitersToSpare?.() ?? 0;
    return count === 0 ? [] : this.queue.front(count).filter(({ note }) => note?.hasDefaultTimeout);
  }

  #queueFull(): Error {
    const { maxWaiting, name } = this.#parts.settings;
    const message = `The pool's waiting line is full (maxWaiting is ${maxWaiting})`;
    return new QueueFullError(withPoolName(name, message));
  }

  #serveQueue(): void {
    while (this.queue.size > this.#validating) {
      const slot = this.#parts.inventory.takeIdle();
      if (slot === undefined) return this.#parts.replenish();
      if (this.#prepareToLend(slot)) this.#passToWaiter(slot);
    }
  }

  /** Whether a slot may be lent now. If not, it has been destroyed or is being validated. */
  #prepareToLend(slot: Slot<T>): boolean {
    if (this.#parts.inventory.destroyIfUnusable(slot)) return false;
    return this.#parts.hooks.validator === undefined || this.#validateIfDue(slot);
  }

  #validateIfDue(slot: Slot<T>): boolean {
    if (!this.#parts.hooks.needsValidation(slot)) return true;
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

  #afterValidation(slot: Slot<T>, passed: boolean): boolean {
    this.#parts.hooks.recordValidation(slot, passed);
    return !this.#parts.inventory.destroyIfUnusable(slot);
  }

  /** @throws what the policy's `onLend` throws. The resource has then been discarded. */
  #lend(slot: Slot<T>, arrival: Arrival | undefined, borrower: Borrower | undefined): Lease<T> {
    slot.state = 'lent';
    slot.uses++;
    this.lentCount++;
    this.acquired++;
    if (this.#parts.events.listeners.release.length > 0) slot.lentAt = now();
    const lease = new Lease(slot, this);
    if (borrower !== undefined) this.#watchLoan(lease, slot, borrower);
    if (this.#parts.policy.onLend !== undefined) this.#tellPolicyOfLoan(slot, lease);
    if (this.#parts.events.listeners.acquire.length > 0) this.#emitAcquire(slot, arrival);
    return lease;
  }

  #tellPolicyOfLoan(slot: Slot<T>, lease: Lease<T>): void {
    const { inPoolContext, policy } = this.#parts;
    try {
      policy.onLend?.(slot.resource, slot.inBorrowerContext ?? inPoolContext);
    } catch (refusal) {
      lease.discard();
      throw refusal;
    }
  }

  #emitAcquire({ resource }: Slot<T>, arrival: Arrival | undefined): void {
    const waitedMs = arrival === undefined ? 0 : now() - arrival.time;
    this.#parts.events.emit('acquire', { resource, waitedMs });
  }

  #watchLoan(lease: Lease<T>, slot: Slot<T>, { stack, discardOn, inContext }: Borrower): void {
    slot.inBorrowerContext = inContext;
    if (discardOn !== undefined) {
      const stop = onAbort(discardOn, () => lease.discard());
      slot.stopWatching = () => {
        stop();
        // The user's own abort listener may have ended the loan before ours could discard it.
        if (discardOn.aborted) slot.retired ??= 'discarded';
      };
    }
    if (stack === undefined) return;
    setTrackedStack(lease, stack);
    this.leaks?.begin(slot, stack);
  }

  release(slot: Slot<T>): void {
    this.#endLoan(slot);
    const { hooks, settings } = this.#parts;
    if (slot.uses >= settings.maxUses) slot.retired ??= 'uses';
    // The clock is read only if the slot does not go straight to the next waiter.
    slot.idleSince = Infinity;
    if (slot.retired === undefined && hooks.needsReset(slot)) this.#reset(slot);
    else this.#reuse(slot);
  }

  #reset(slot: Slot<T>): void {
    const { hooks, inventory, policy } = this.#parts;
    // A resource that will be destroyed anyway is not worth a reset.
    if (inventory.hasSurplus) return this.#reuse(slot);
    slot.idleSince = inventory.releaseTime();
    const stopCounting = policy.expectsBriefReset?.(slot.resource) ? this.#countOnReset() : noop;
    void after(hooks.reset(slot), (passed) => {
      if (!passed) slot.retired ??= 'reset';
      this.#reuse(slot);
      stopCounting();
    });
  }

  /**
   * Holds back one create, until the function that this returns is called or the reset proves slow.
   */
  #countOnReset(): () => void {
    const { timers } = this.#parts;
    let isCounted = true;
    const stopCounting = (): void => {
      if (!isCounted) return;
      isCounted = false;
      this.#briefResets--;
      timers.cancel(deadline);
      this.#parts.replenish();
    };
    const deadline = timers.at(now() + BRIEF_RESET_MS, stopCounting);
    this.#briefResets++;
    return stopCounting;
  }

  #endLoan(slot: Slot<T>): void {
    slot.state = 'busy';
    this.lentCount--;
    this.leaks?.end(slot);
    slot.stopWatching?.();
    slot.stopWatching = undefined;
    if (this.#parts.policy.onRelease !== undefined) this.#tellPolicyOfRelease(slot);
    if (slot.lentAt !== undefined) this.#emitRelease(slot, slot.lentAt);
  }

  /** Call it when the `release` event gains a listener. A loan is timed only while it has one. */
  timeOpenLoans(): void {
    for (const slot of this.#parts.inventory.live) if (slot.state === 'lent') slot.lentAt ??= now();
  }

  #emitRelease(slot: Slot<T>, lentAt: number): void {
    slot.lentAt = undefined;
    this.#parts.events.emit('release', { resource: slot.resource, heldMs: now() - lentAt });
  }

  #tellPolicyOfRelease(slot: Slot<T>): void {
    const { events, inPoolContext, policy } = this.#parts;
    const { resource, inBorrowerContext = inPoolContext } = slot;
    slot.inBorrowerContext = undefined;
    try {
      policy.onRelease?.(resource, slot.retired === 'discarded', inBorrowerContext);
    } catch (error) {
      events.emitError(error, { resource });
    }
  }

  /** Passes a released slot to the next waiter, validating it if that is due, or makes it idle. */
  #reuse(slot: Slot<T>): void {
    const { inventory, membership } = this.#parts;
    if (membership?.offerToGroup(slot)) {
      inventory.destroy(slot, 'idle');
    } else if (this.queue.size > 0) {
      if (this.#prepareToLend(slot)) this.#passToWaiter(slot);
    } else if (!inventory.destroyIfUnusable(slot)) {
      inventory.addIdle(slot);
    }
  }

  /** Gives a busy slot that needs no check to the next waiter, or makes it idle. */
  dispatch(slot: Slot<T>): void {
    const { inventory } = this.#parts;
    if (slot.retired !== undefined || inventory.hasSurplus) inventory.destroy(slot, 'idle');
    else this.#passToWaiter(slot);
  }

  /** As {@link dispatch}, for a slot that has just been found to be neither retired nor surplus. */
  #passToWaiter(slot: Slot<T>): void {
    const { inventory, settings } = this.#parts;
    const waiter = this.queue.shift();
    if (waiter === undefined) return inventory.addIdle(slot);
    try {
      waiter.resolve(this.#lend(slot, waiter.arrival, waiter.note));
    } catch (refusal) {
      waiter.reject(refusal);
    }
    if (this.lentCount === settings.maxSize) this.tryWaits.giveUp();
  }

  /** Ends a loan whose holder keeps the resource. */
  detach(slot: Slot<T>): void {
    if (slot.state !== 'lent') {
      const message = 'The pool destroyed this resource at its close deadline';
      throw new PoolClosedError(message, this.poolName);
    }
    this.#endLoan(slot);
    this.#parts.inventory.detach(slot);
  }
}
