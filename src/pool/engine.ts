import { WaitQueue } from '../core/wait-queue.js';
import { Attempts } from './attempts.js';
import type { Basics } from './basics.js';
import { Checkout } from './checkout.js';
import { AcquireTimeoutError, type ResourceCreateError, type WaitingFor } from './errors.js';
import { Inventory } from './inventory.js';
import type { Slot } from './slot.js';
import type { PoolStats } from './stats.js';
import { Supply } from './supply.js';
import { Upkeep } from './upkeep.js';

/** The parts of one pool wired together, and the answers that need several of them. */
export class Engine<T> {
  readonly basics: Basics<T>;
  readonly inventory: Inventory<T>;
  readonly checkout: Checkout<T>;
  readonly attempts: Attempts<T>;
  readonly supply: Supply<T>;
  readonly upkeep: Upkeep<T>;
  /** Callers of `ready`. */
  readonly readyLine: WaitQueue<void>;
  #timedOut = 0;

  constructor(basics: Basics<T>) {
    this.basics = basics;
    this.inventory = new Inventory(basics, () => this.supply.adjust());
    this.checkout = new Checkout(basics, this.inventory, this);
    this.attempts = new Attempts(this.checkout);
    this.supply = new Supply(basics, this.inventory, this.checkout, this);
    this.upkeep = new Upkeep(basics, this.inventory, this.checkout);
    this.readyLine = new WaitQueue({
      timeoutMs: Infinity,
      timer: (ring) => basics.timers.timer(ring),
      timeoutError: (timeoutMs) => this.timeoutError(timeoutMs),
      onOccupied: (occupied) => basics.timers.hold(occupied),
    });
    this.supply.adjust();
  }

  get isFilled(): boolean {
    return this.inventory.live.size >= this.basics.settings.minSize;
  }

  stats(): PoolStats {
    const { maxSize, minSize } = this.basics.settings;
    const { live, idle, created, destroyed } = this.inventory;
    const { lent, line, acquired } = this.checkout;
    return {
      totalResources: live.size,
      availableResources: idle.length,
      activeResources: lent,
      waiting: line.size,
      maxSize,
      minSize,
      utilization: lent / maxSize,
      isAtCapacity: live.size >= maxSize,
      isBelowMinimum: !this.isFilled,
      acquired,
      created,
      destroyed,
      timedOut: this.#timedOut,
    };
  }

  timeoutError(timeoutMs: number): AcquireTimeoutError {
    this.#timedOut++;
    const holders = this.checkout.leaks?.holders() ?? [];
    const facts = { waitingFor: this.#waitingFor(), stats: this.stats(), holders };
    return new AcquireTimeoutError(timeoutMs, facts, this.supply.backoff.last);
  }

  onShortage(): void {
    this.supply.adjust();
  }

  onAllLent(): void {
    this.attempts.stall();
  }

  onCreated(slot: Slot<T>): void {
    this.upkeep.adopt(slot);
    while (this.isFilled && this.readyLine.size > 0) this.readyLine.shift()?.resolve();
  }

  onFailed(verdict: ResourceCreateError | undefined, anyAlive: boolean): void {
    if (anyAlive) this.attempts.stall();
    if (verdict === undefined) return;
    this.readyLine.rejectAll(verdict);
    if (!anyAlive) this.checkout.line.rejectAll(verdict);
  }

  /** A create, if one is due or under way; otherwise whatever takes up the most places. */
  #waitingFor(): WaitingFor {
    const { live, idle, room, destroying } = this.inventory;
    const { ordered, backoff } = this.supply;
    if (ordered > 0 || (room > 0 && backoff.failures > 0)) return 'create';
    const { lent } = this.checkout;
    const checking = live.size - idle.length - lent;
    // With room to spare and no create on order, the caller's resource was being validated.
    if (checking > 0 && (room > 0 || checking >= Math.max(lent, destroying))) return 'check';
    return destroying > lent ? 'destroy' : 'holder';
  }
}
