import { noop } from '../core/sequence.js';
import { ResourceGuard } from '../guards/resource-guard.js';
import { PoolClosedError } from './errors.js';
import type { Slot } from './slot.js';

/** Where a lease goes back to. */
export interface Lender<T> {
  takeBack(slot: Slot<T>): void;
  handOver(slot: Slot<T>): void;
}

/** Has an open lease's resource validated before its next loan. */
export let distrust: <T>(lease: Lease<T>) => void;

/**
 * One loan of a pooled resource. It is new for each checkout, so an old lease can never end a
 * later loan. Ending it is sync, so plain `using` serves.
 */
export class Lease<T> extends ResourceGuard<T> {
  readonly #slot: Slot<T>;
  readonly #lender: Lender<T>;

  static {
    // Resolving a promise looks for `then`. Ending that search here saves 7% of a busy checkout.
    // oxlint-disable-next-line no-thenable
    Reflect.defineProperty(this.prototype, 'then', { value: undefined });
    distrust = <R>(lease: Lease<R>): void => {
      lease.#slot.suspect = true;
    };
  }

  /** Leases come from a pool. */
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
    this.#slot.doom ??= 'discarded';
    this.cleanupNow();
  }

  /**
   * The same as `takeOwnership`: frees the place, and the pool never destroys the resource.
   * @throws GuardConsumedError once the lease has ended.
   * @throws PoolClosedError if a close has destroyed the resource at its deadline.
   */
  override intoInner(): T {
    const resource = super.intoInner();
    if (this.#slot.state !== 'lent') {
      throw new PoolClosedError('The pool destroyed this resource at its close deadline');
    }
    this.#lender.handOver(this.#slot);
    return resource;
  }

  protected override onEnd(): void {
    if (this.#slot.state === 'lent') this.#lender.takeBack(this.#slot);
  }
}
