import { AcquireTimeoutError, type TimeoutFacts, type WaitingFor } from './api/errors.js';
import type { PoolStats } from './api/stats.js';
import type { Checkout } from './lending/checkout.js';
import type { Creator } from './lifecycle/creator.js';
import type { CoreParts } from './lifecycle/inventory.js';

interface Parts<T> extends CoreParts<T> {
  readonly checkout: Checkout<T>;
  readonly creator: Creator<T>;
}

/** Reads the other parts to give the pool's stats, and to explain a timeout. */
export class Diagnostics<T> {
  readonly #parts: Parts<T>;
  #timedOut = 0;

  constructor(parts: Parts<T>) {
    this.#parts = parts;
  }

  stats(): PoolStats {
    const { keptSize, maxSize, minSize } = this.#parts.settings;
    const { live, idle, created, destroyed } = this.#parts.inventory;
    const { lentCount, queue, acquired } = this.#parts.checkout;
    return {
      totalResources: live.size,
      availableResources: idle.length,
      activeResources: lentCount,
      creating: this.#parts.creator.inFlight,
      waiting: queue.size,
      maxSize,
      // A policy's `keptSize` acts as a minimum for the resources that exist.
      minSize: Math.max(minSize, Math.min(keptSize, live.size, maxSize)),
      utilization: lentCount / maxSize,
      isAtCapacity: live.size >= maxSize,
      isBelowMinimum: live.size < minSize,
      acquired,
      created,
      destroyed,
      timedOut: this.#timedOut,
    };
  }

  timeoutError(timeoutMs: number): AcquireTimeoutError {
    this.#timedOut++;
    const holders = this.#parts.checkout.leaks?.holders() ?? [];
    const poolName = this.#parts.settings.name;
    const group = this.#groupToBlame();
    const waitingFor = group === undefined ? this.#waitingFor() : 'holder';
    const facts = { waitingFor, stats: this.stats(), holders, poolName, group };
    return new AcquireTimeoutError(timeoutMs, facts, this.#parts.creator.retries.last);
  }

  #groupToBlame(): TimeoutFacts['group'] {
    const { creator, inventory, membership } = this.#parts;
    if (!membership?.isInLine || creator.pending > 0 || inventory.spare <= 0) return undefined;
    const { isFull, name, maxSize } = membership.allocator;
    return isFull ? { name, maxSize } : undefined;
  }

  /** Blames a create if one is due or under way, and otherwise whatever takes up most capacity. */
  #waitingFor(): WaitingFor {
    const { live, idle, spare, destroying } = this.#parts.inventory;
    const { pending, retries } = this.#parts.creator;
    if (pending > 0 || (spare > 0 && retries.failures > 0)) return 'create';
    const lent = this.#parts.checkout.lentCount;
    const checking = live.size - idle.length - lent;
    // With capacity to spare and no create pending, the caller's resource was being validated.
    if (checking > 0 && (spare > 0 || checking >= Math.max(lent, destroying))) return 'check';
    return destroying > lent ? 'destroy' : 'holder';
  }
}
