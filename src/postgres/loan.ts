import type pg from 'pg';
import { now } from '../core/clock.js';
import { waitFor } from '../core/wait.js';
import { HookTimeoutError, type Lease, type ResourcePool } from '../pool/index.js';
import { internalsOf, type PoolInternals } from '../pool/internals.js';
import { type Session, sessionOf } from './connection/session.js';
import { HEALTH } from './connection/sqlstate.js';
import { LEFT_OPEN, unlessStalled } from './connection/stall.js';

/** A `Pool`, a `postgresPool`, or any other `ResourcePool` of clients. */
export type ClientPool = ResourcePool<pg.Client> | { readonly resources: ResourcePool<pg.Client> };

/** @throws TypeError for anything else, such as a `pg.Pool`. */
export function resourcesOf(pool: ClientPool): ResourcePool<pg.Client> {
  const resources =
    typeof pool === 'object' && pool !== null && 'resources' in pool ? pool.resources : pool;
  internalsOf(resources);
  return resources;
}

/** A connection that a transaction or a lock has borrowed, and the ways to give it back. */
export class Loan {
  readonly session: Session;
  readonly #lease: Lease<pg.Client>;
  readonly #resources: ResourcePool<pg.Client>;
  readonly #pool: PoolInternals;

  constructor(pool: ResourcePool<pg.Client>, lease: Lease<pg.Client>) {
    this.session = sessionOf(lease.resource);
    this.#lease = lease;
    this.#resources = pool;
    this.#pool = internalsOf(pool);
    if (!this.session.isLost) this.session.lastError = undefined;
  }

  /** Whether the lease has ended, as an abort with `discardOnAbort` ends it. */
  get hasEnded(): boolean {
    return this.#lease.disposed;
  }

  get isLost(): boolean {
    return this.hasEnded || this.session.isLost;
  }

  /** Until stopped, calls `listener` if the connection is lost, or before the pool closes it. */
  onLoss(listener: () => void): () => void {
    const { session } = this;
    const stop = session.watch(() => session.isLost && listener());
    const destroys = this.#resources.on('destroy', ({ resource }) => {
      if (resource === session.client) listener();
    });
    return () => {
      stop();
      destroys.cleanupNow();
    };
  }

  release(): void {
    if (this.hasEnded) return;
    const { session } = this;
    session.fence = undefined;
    // A pool of the user's own has no `reset` that looks at the session.
    if (session.owningPool === undefined) {
      if (session.isLost || session.health === HEALTH.broken) return this.discard();
      if (session.health !== HEALTH.good) this.#pool.markSuspect(session.client);
      session.health = HEALTH.good;
    }
    this.#lease.cleanupNow();
  }

  discard(): void {
    if (this.hasEnded) return;
    this.session.fence = undefined;
    this.#lease.discard();
  }

  takeOwnership(): pg.Client {
    this.session.fence = undefined;
    return this.#lease.takeOwnership();
  }

  /** Waits `validateTimeoutMs` for a reply that should be prompt. */
  withResetTimeout<V>(reply: Promise<V>): Promise<V> {
    const { settings, timers } = this.#pool;
    const { validateTimeoutMs, name } = settings;
    const timeout = (): Error => new HookTimeoutError('reset', validateTimeoutMs, name);
    return waitFor(reply, undefined, now() + validateTimeoutMs, timeout, timers);
  }

  /**
   * Gives up a transaction, a savepoint or a lock by `statement`. If that fails or is slow the
   * connection is destroyed, which gives it up just as surely: so the error goes to the pool's
   * `error` event, and does not hide the one that the caller may be unwinding from. With
   * `waitsForStatements` it waits for a statement ahead of it however slow that is.
   */
  async undo(
    statement: () => Promise<unknown>,
    {
      waitsForStatements,
      onFailure,
    }: { waitsForStatements?: boolean; onFailure?: (error: unknown) => void } = {},
  ): Promise<void> {
    const { session } = this;
    try {
      if (this.isLost) return this.discard();
      const stalled = (): Error => new Error(`The connection was destroyed: ${LEFT_OPEN}`);
      const { isBusy } = session;
      const reply = isBusy ? unlessStalled(session, statement(), stalled) : statement();
      await (isBusy && waitsForStatements ? reply : this.withResetTimeout(reply));
    } catch (error) {
      onFailure?.(error);
      if (session.closed === undefined) this.#pool.reportError(error, session.client);
      this.discard();
    }
  }
}
