import { onAbort } from '../../core/abort.js';
import type { Arrival } from '../../core/queue/arrival-clock.js';
import { now } from '../../core/clock.js';
import { labelOf, type Lock, lockObserver } from '../../core/lock-observer.js';
import { after } from '../../core/sequence.js';
import { WaitQueue } from '../../core/queue/wait-queue.js';
import { captureStack, type PublicFunction } from '../../guards/stack.js';
import { setTrackedStack, stackIfTracked } from '../../guards/tracking.js';
import type { AcquireOptions } from '../api/config.js';
import { PoolClosedError, QueueFullError, withPoolName } from '../api/errors.js';
import type { CoreParts } from '../lifecycle/inventory.js';
import type { Slot } from '../lifecycle/slot.js';
import { loanSignal } from './discard-on-abort.js';
import { Leaks } from './leaks.js';
import { Lease, type Lender } from './lease.js';
import { TryWaits } from './try-waits.js';

type Parts<T> = CoreParts<T> & { replenish: () => void; timeoutError: (ms: number) => Error };

/** Called with no change of async context, which is most of what a listener costs. */
export type LoanWatcher<T> = (resource: T, isLent: boolean) => void;

/** What a loan needs beyond the resource. Most need nothing, and have none of these. */
interface Extras {
  /** Where it was asked for, when anyone wants stacks. */
  readonly stack: string | undefined;
  readonly discardOn: AbortSignal | undefined;
}

/** Owns the queue, and moves resources between callers. Read down: a checkout, then a release. */
export class Checkout<T> implements Lender<T>, Lock {
  readonly queue: WaitQueue<Lease<T>, Extras | undefined>;
  readonly tryWaits = new TryWaits();
  readonly leaks: Leaks<T> | undefined;
  readonly watchers: LoanWatcher<T>[] = [];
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
      lock: this,
      timesExactly: () => parts.events.listeners.acquire.length > 0,
      timer: (callback) => parts.timers.timer(callback),
      timeoutError: parts.timeoutError,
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

  acquire(options: AcquireOptions | undefined, entry: PublicFunction): Promise<Lease<T>> {
    const extras = this.#extras(options, entry);
    const lease = this.#lendIdle(extras);
    if (lease === undefined) return this.#enqueue(options, extras);
    // The read shows V8 the lease's class, so that it need not search for `then`: it saves a tenth.
    // oxlint-disable-next-line no-meaningless-void-operator
    void lease.disposed;
    return Promise.resolve(lease);
  }

  tryAcquire(
    options: AcquireOptions | undefined,
    entry: PublicFunction,
  ): Promise<Lease<T> | undefined> {
    const extras = this.#extras(options, entry);
    const lease = this.#lendIdle(extras);
    if (lease !== undefined || this.#saturated) return Promise.resolve(lease);
    const wait = (signal: AbortSignal) => this.#enqueue({ ...options, signal }, extras);
    return this.tryWaits.run(wait, options?.signal);
  }

  #extras(options: AcquireOptions | undefined, entry: PublicFunction): Extras | undefined {
    const stack = this.leaks === undefined ? stackIfTracked(entry) : captureStack(entry);
    const discardOn = loanSignal(options);
    return stack === undefined && discardOn === undefined ? undefined : { stack, discardOn };
  }

  /** A lease, if a resource is ready this instant and nobody is queued. */
  #lendIdle(extras: Extras | undefined): Lease<T> | undefined {
    const validating = this.#validating;
    // Once a validation has started for this caller, it queues for that.
    while (this.queue.size === 0 && this.#validating === validating) {
      const slot = this.#parts.inventory.idle.pop();
      if (slot === undefined) break;
      if (!this.#prepare(slot)) continue;
      const lease = this.#lend(slot, undefined, extras);
      lockObserver?.onAcquired(this, lease, 1);
      return lease;
    }
    return undefined;
  }

  #enqueue(options: AcquireOptions | undefined, extras: Extras | undefined): Promise<Lease<T>> {
    const { maxWaiting } = this.#parts.settings;
    // Taken to the letter, a limit of 0 would never let an empty pool create anything.
    if (maxWaiting === 0 ? this.#saturated : this.queue.size >= maxWaiting) throw this.#queueFull();
    const lease = this.queue.enter(options, extras);
    this.#serveQueue();
    return lease;
  }

  #queueFull(): Error {
    const { maxWaiting, name } = this.#parts.settings;
    const message = `The pool's waiting line is full (maxWaiting is ${maxWaiting})`;
    return new QueueFullError(withPoolName(name, message));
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
    if (this.#parts.inventory.destroyIfUnusable(slot)) return false;
    return this.#parts.hooks.validator === undefined || this.#validateIfDue(slot);
  }

  #validateIfDue(slot: Slot<T>): boolean {
    const graceMs = this.#parts.settings.validateAfterIdleMs;
    const isDue = slot.suspect || (graceMs === 0 ? slot.uses > 0 : slot.hasIdled(graceMs));
    if (!isDue) return true;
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
    slot.suspect = false;
    if (!passed) slot.retired ??= 'validate';
    return !this.#parts.inventory.destroyIfUnusable(slot);
  }

  #lend(slot: Slot<T>, arrival: Arrival | undefined, extras: Extras | undefined): Lease<T> {
    slot.state = 'lent';
    slot.uses++;
    this.lent++;
    this.acquired++;
    const lease = new Lease(slot, this);
    if (extras !== undefined) this.#watch(lease, slot, extras);
    if (this.watchers.length > 0) this.#tellWatchers(slot, true);
    if (this.#parts.events.listeners.acquire.length > 0) this.#emitAcquire(slot, arrival);
    return lease;
  }

  #tellWatchers({ resource }: Slot<T>, isLent: boolean): void {
    for (const watcher of this.watchers) {
      try {
        watcher(resource, isLent);
      } catch (error) {
        this.#parts.events.emitError(error, { resource });
      }
    }
  }

  #emitAcquire({ resource }: Slot<T>, arrival: Arrival | undefined): void {
    const waitedMs = arrival === undefined ? 0 : now() - arrival.time;
    this.#parts.events.emit('acquire', { resource, waitedMs });
  }

  #watch(lease: Lease<T>, slot: Slot<T>, { stack, discardOn }: Extras): void {
    if (discardOn !== undefined) {
      const stop = onAbort(discardOn, () => lease.discard());
      slot.stopWatching = () => {
        stop();
        // An earlier listener on the signal may be what ended the loan.
        if (discardOn.aborted) slot.retired ??= 'discarded';
      };
    }
    if (stack === undefined) return;
    setTrackedStack(lease, stack);
    this.leaks?.begin(slot, stack);
  }

  release(slot: Slot<T>): void {
    this.#endLoan(slot);
    const { hooks, inventory, settings } = this.#parts;
    if (slot.uses >= settings.maxUses) slot.retired ??= 'uses';
    if (inventory.hasSurplus) slot.retired ??= 'idle';
    slot.idleSince = Infinity;
    if (slot.retired === undefined && hooks.needsReset?.(slot.resource)) this.#reset(slot);
    else this.#reuse(slot);
  }

  #reset(slot: Slot<T>): void {
    slot.idleSince = this.#parts.inventory.releaseTime();
    void after(this.#parts.hooks.reset(slot), (passed) => {
      if (!passed) slot.retired ??= 'reset';
      this.#reuse(slot);
    });
  }

  #endLoan(slot: Slot<T>): void {
    slot.state = 'busy';
    this.lent--;
    this.leaks?.end(slot);
    slot.stopWatching?.();
    slot.stopWatching = undefined;
    if (this.watchers.length > 0) this.#tellWatchers(slot, false);
    const { events } = this.#parts;
    if (events.listeners.release.length > 0) events.emit('release', { resource: slot.resource });
  }

  #reuse(slot: Slot<T>): void {
    const { inventory } = this.#parts;
    if (this.queue.size === 0) {
      if (!inventory.destroyIfUnusable(slot)) inventory.addIdle(slot);
    } else if (this.#prepare(slot)) this.dispatch(slot);
  }

  /** Gives a busy slot that needs no check to the next waiter, or makes it idle. */
  dispatch(slot: Slot<T>): void {
    const { inventory, settings } = this.#parts;
    if (slot.retired !== undefined || inventory.hasSurplus) return inventory.destroy(slot, 'idle');
    const waiter = this.queue.shift();
    if (waiter === undefined) return inventory.addIdle(slot);
    waiter.resolve(this.#lend(slot, waiter.arrival, waiter.note));
    if (this.lent === settings.maxSize) this.tryWaits.giveUp();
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
