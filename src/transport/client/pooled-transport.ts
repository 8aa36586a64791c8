import { wrongType } from '../../core/checks.js';
import { now } from '../../core/clock.js';
import { printAs } from '../../core/print.js';
import { addStringTag } from '../../core/symbols.js';
import { checkWait, waitFor, type WaitOptions } from '../../core/wait.js';
import type { Lease, ResourcePool } from '../../pool/index.js';
import { isTransportError, TransportError } from '../errors.js';
import type { Transport, UniversalRequest, UniversalResponse } from '../universal.js';

/**
 * Runs `call` on the leased transport, and ends the lease when the call settles. That may be after
 * the caller has timed out or aborted, so the pool never lends a transport that is still busy.
 */
async function withLease<T, R>(lease: Lease<T>, call: (transport: T) => Promise<R>): Promise<R> {
  try {
    const result = await call(lease.resource);
    // A lease that ends through `withScope` tells the pool that its resource works. The call itself
    // is left outside it, or each HTTP error would cost a health check.
    return lease.disposed ? result : lease.withScope(() => result);
  } catch (error) {
    const kind = isTransportError(error) ? error.kind : undefined;
    if (kind === 'network' || kind === 'timeout') lease.discard();
    throw error;
  } finally {
    lease.returnResource();
  }
}

/**
 * A transport that limits how many calls are in flight, by leasing another transport from a pool
 * for each call.
 *
 * It discards the leased transport after a network error or a timeout. A call's `timeoutMs` covers
 * the wait for the lease and the call together. The pool's own errors, such as
 * `AcquireTimeoutError`, pass through, and the pool stays yours to close.
 */
export class PooledTransport<T extends Transport = Transport> implements Transport {
  readonly #pool: ResourcePool<T>;

  static {
    addStringTag(this.prototype);
    printAs(this.prototype, (pooled) => ({ pool: pooled.#pool }));
  }

  /** Makes each transport's `healthCheck` the pool's `validate` hook, in place of any other. */
  constructor(pool: ResourcePool<T>) {
    if (typeof pool?.withHealthChecker !== 'function') {
      throw wrongType('pool', 'a ResourcePool', pool);
    }
    this.#pool = pool.withHealthChecker((transport) => transport.healthCheck());
  }

  /** Sends `request` over a leased transport. */
  send(request: UniversalRequest, options: WaitOptions = {}): Promise<UniversalResponse> {
    return this.#call(options, (transport, callOptions) => transport.send(request, callOptions));
  }

  /** Checks one leased transport. */
  healthCheck(options: WaitOptions = {}): Promise<void> {
    return this.#call(options, (transport, callOptions) => transport.healthCheck(callOptions));
  }

  async #call<R>(
    options: WaitOptions,
    call: (transport: T, callOptions: WaitOptions) => Promise<R>,
  ): Promise<R> {
    checkWait(options);
    const { signal, timeoutMs } = options;
    const deadline = now() + (timeoutMs ?? Infinity);
    const lease = await this.#pool.acquire(options);
    // The transport gets only the time that the wait for the lease has left over.
    const callOptions =
      timeoutMs === undefined ? options : { ...options, timeoutMs: Math.max(deadline - now(), 0) };
    const calling = withLease(lease, (transport) => call(transport, callOptions));
    // Enforce the deadline and the signal here too, in case the transport ignores its options.
    return waitFor(calling, signal, deadline, () => {
      lease.discard();
      const message = `The call timed out after ${timeoutMs} ms (timeoutMs)`;
      return new TransportError('timeout', message, { clock: 'request' });
    });
  }
}
