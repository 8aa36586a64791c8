import { noop } from '../../core/sequence.js';
import { ResourceGuard } from '../../guards/resource-guard.js';
import { PRINTED_FIELDS } from '../../guards/run-once.js';
import type { Slot } from '../lifecycle/slot.js';

/** What a lease needs from the pool that gave it. */
export interface Lender<T> {
  readonly poolName: string | undefined;
  release(slot: Slot<T>): void;
  detach(slot: Slot<T>): void;
}

/**
 * One loan of a pooled resource. It is new for each checkout, so an old lease can never end a
 * later loan. Ending it is sync, so it works with plain `using`.
 */
export class Lease<T> extends ResourceGuard<T> {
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
   * The same as `takeOwnership`: frees its capacity, and the pool never destroys the resource.
   * @throws GuardConsumedError once the lease has ended.
   * @throws PoolClosedError if a close has destroyed the resource at its deadline.
   */
  override intoInner(): T {
    this.handOver();
    this.#lender.detach(this.#slot);
    return this.#slot.resource;
  }

  protected override [PRINTED_FIELDS](): object {
    return { pool: this.#lender.poolName };
  }

  protected override onEnd(): void {
    // If the slot is no longer lent, a close has taken it back at its deadline.
    if (this.#slot.state === 'lent') this.#lender.release(this.#slot);
  }
}
