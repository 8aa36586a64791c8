import { now } from '../../core/clock.js';
import {
  type CreateFailure,
  rejectAllOnceEmpty,
  type WaitersToReject,
} from '../../pool/internals.js';
import { isConnectTimeout } from './errors.js';

/** How long callers wait for a lent client to come back while new connections are refused. */
const RELEASE_WAIT_MS = 1000;

/** What {@link CreateFailures} needs to know of the pool at the moment of a failure. */
interface PoolFacts {
  readonly hasClients: boolean;
  /** Whether a caller's own timeout comes no later than that of a create. */
  readonly callerTimesOutFirst: boolean;
}

/** Decides which of `Pool`'s callers fail when a connection cannot be opened. */
export class CreateFailures {
  /**
   * In pg.Pool a connection that cannot be opened fails one caller, and the next caller gets a new
   * attempt at once. `Pool` does the same, unless the user has set `createAttempts`.
   */
  readonly #failsOneCallerEach: boolean;
  /** When creates began to fail, if no client has been opened or released since. */
  #stuckSince: number | undefined;

  constructor(failsOneCallerEach: boolean) {
    this.#failsOneCallerEach = failsOneCallerEach;
  }

  /** A client has been opened or released, so waiting for one is not hopeless. */
  onProgress(): void {
    this.#stuckSince = undefined;
  }

  waitersToReject(failure: CreateFailure, pool: PoolFacts): WaitersToReject {
    if (pool.hasClients && this.#isStuck()) return 'all';
    const usual = rejectAllOnceEmpty(failure);
    if (usual === 'none' || !this.#failsOneCallerEach) return usual;
    // If the create timed out, so has the caller who caused it, and the next one is not to blame.
    return pool.callerTimesOutFirst && isConnectTimeout(failure.cause) ? 'none' : 'first';
  }

  /**
   * While creates fail, callers wait for the clients that are lent. But a client may never come
   * back, as when it is kept for `LISTEN`, and by default `Pool` has no timeout. So the pool counts
   * as stuck once no client has been released or opened for `RELEASE_WAIT_MS`.
   */
  #isStuck(): boolean {
    this.#stuckSince ??= now();
    return now() - this.#stuckSince >= RELEASE_WAIT_MS;
  }
}
