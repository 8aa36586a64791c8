import { attempt, noop } from '../../core/sequence.js';
import type { Sequenced } from '../../core/type-tricks.js';
import { Guard } from '../../guards/guard.js';
import { ResourceGuard } from '../../guards/resource-guard.js';
import { PRINTED_FIELDS } from '../../guards/run-once.js';
import type { Slot } from '../lifecycle/slot.js';
import type { Outcomes } from './outcomes.js';

/** What a lease needs from the pool that gave it. */
export interface Lender<T> {
  readonly poolName: string | undefined;
  readonly outcomes: Outcomes<T>;
  release(slot: Slot<T>): void;
  detach(slot: Slot<T>): void;
}

/**
 * One loan of a resource from a pool. Declare it with `using`, and the resource goes back when the
 * block ends.
 *
 * Each checkout gets a new lease, so an old lease can never end a later loan. Ending a lease is
 * sync.
 */
export class Lease<T> extends ResourceGuard<T> {
  /** The name that `console.log` shows, which a minifier would otherwise change. */
  static override readonly name: string = 'Lease';
  readonly #slot: Slot<T>;
  readonly #lender: Lender<T>;

  /** Leases come only from a pool. */
  constructor(slot: never, lender: never);
  /** @internal */
  constructor(slot: Slot<T>, lender: Lender<T>);
  constructor(slot: Slot<T>, lender: Lender<T>) {
    super(slot.resource, noop);
    this.#slot = slot;
    this.#lender = lender;
  }

  /**
   * The pooled resource. It cannot be replaced.
   * @throws GuardConsumedError once the lease has ended.
   */
  override get resource(): T {
    this.checkOpen();
    return this.#slot.resource;
  }

  /** Ends the lease and has the resource destroyed. Does nothing once the lease has ended. */
  discard(): void {
    if (this.disposed) return;
    this.#slot.retired ??= 'discarded';
    this.cleanupNow();
  }

  /**
   * Takes the resource out of the pool for good, as `takeOwnership` does. Its place in the pool is
   * freed, and the pool never destroys it.
   * @throws GuardConsumedError once the lease has ended.
   * @throws PoolClosedError if a close has destroyed the resource at its deadline.
   */
  override intoInner(): T {
    this.handOver();
    this.#lender.detach(this.#slot);
    return this.#slot.resource;
  }

  /** @internal It does what the inherited method does, and tells the pool how the work ended. */
  override withScope<R>(work: (resource: T) => R): Sequenced<false, R> {
    // The inherited method refuses these, and must see the user's own callback to do so.
    if (typeof work !== 'function' || Guard.isInWithScope(this)) return super.withScope(work);
    const onSuccess = (result: unknown): unknown => {
      Lease.reportSuccess(this);
      return result;
    };
    const onFailure = (error: unknown): never => {
      Lease.reportFailure(this, error);
      throw error;
    };
    // `attempt` gives the work's result, or a promise of it if that is a thenable.
    return super.withScope((resource) => attempt(() => work(resource), onSuccess, onFailure) as R);
  }

  // Work can end its own lease. Its outcome is then ignored, since the resource may have a new
  // holder.

  /** @internal */
  static reportSuccess<T>(lease: Lease<T>): void {
    if (Lease.#isOpen(lease)) lease.#lender.outcomes.onSuccess(lease.#slot);
  }

  /** @internal */
  static reportFailure<T>(lease: Lease<T>, error: unknown): void {
    if (Lease.#isOpen(lease)) lease.#lender.outcomes.onFailure(lease.#slot, error);
  }

  /**
   * A subclass of the pool, or a test's spy, may have given `use` something that stands in for a
   * lease.
   */
  static #isOpen<T>(lease: Lease<T>): boolean {
    return #slot in lease && !lease.disposed;
  }

  protected override [PRINTED_FIELDS](): object {
    return { pool: this.#lender.poolName };
  }

  protected override onEnd(): void {
    // If the slot is no longer lent, a close has taken it back at its deadline.
    if (this.#slot.state === 'lent') this.#lender.release(this.#slot);
  }
}
