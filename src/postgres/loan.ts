import type pg from 'pg';
import { propertyOf } from '../core/checks.js';
import { now } from '../core/clock.js';
import { waitFor } from '../core/wait.js';
import { HookTimeoutError, type Lease, type ResourcePool } from '../pool/index.js';
import { internalsOf, type PoolInternals } from '../pool/internals.js';
import { checkPgVersion } from './connection/pg-version.js';
import { type Session, sessionOf } from './connection/session.js';
import { LEFT_OPEN, unlessStalled } from './connection/stall.js';

/**
 * A pool on which transactions and advisory locks can run: a `Pool`, a `postgresPool`, or any other
 * `ResourcePool` of clients.
 */
export type ClientPool = ResourcePool<pg.Client> | { readonly resources: ResourcePool<pg.Client> };

/** @throws TypeError for anything else, such as a `pg.Pool`, and Error for a pg that is too old. */
export function resourcesOf(pool: ClientPool): ResourcePool<pg.Client> {
  // The property is read, and not tested with `in`, since a lazy proxy passes on only reads.
  const resources = (propertyOf(pool, 'resources') ?? pool) as ResourcePool<pg.Client>;
  // This throws if the cast above was wrong.
  internalsOf(resources);
  checkPgVersion();
  return resources;
}

interface UndoOptions {
  /** Waits for a statement that is ahead in the queue, however slow that is. */
  readonly waitsForStatements?: boolean;
  /** Called before the connection is destroyed. */
  readonly onFailure?: (error: unknown) => void;
}

/** A connection that a transaction or a lock has borrowed, and the ways to give it back. */
export class Loan {
  readonly session: Session;
  readonly #lease: Lease<pg.Client>;
  readonly #pool: ResourcePool<pg.Client>;
  readonly #internals: PoolInternals;

  constructor(pool: ResourcePool<pg.Client>, lease: Lease<pg.Client>) {
    this.session = sessionOf(lease.resource);
    this.#lease = lease;
    this.#pool = pool;
    this.#internals = internalsOf(pool);
    this.session.onClaimed();
  }

  /** Whether the lease has ended. An abort with `discardOnAbort` can end it at any moment. */
  get hasEnded(): boolean {
    return this.#lease.disposed;
  }

  get isLost(): boolean {
    return this.hasEnded || this.session.isLost;
  }

  /**
   * Calls `listener` if the connection is lost, or just before the pool closes it. Returns how to
   * stop.
   */
  onLoss(listener: () => void): () => void {
    const { session } = this;
    const stop = session.watch(() => {
      if (session.isLost) listener();
    });
    const destroys = this.#pool.on('destroy', ({ resource }) => {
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
    session.onClaimEnded();
    // A pool of the user's own has no `reset` hook that reads the session's health, so we act on
    // it.
    if (session.owner === undefined) {
      if (session.isLost || session.health === 'broken') return this.discard();
      if (session.health !== 'good') this.#internals.markSuspect(session.client);
      session.onErrorsHandled();
    }
    this.#lease.cleanupNow();
  }

  discard(): void {
    if (this.hasEnded) return;
    this.session.onClaimEnded();
    this.#lease.discard();
  }

  takeOwnership(): pg.Client {
    this.session.onClaimEnded();
    return this.#lease.takeOwnership();
  }

  /** Waits `validateTimeoutMs` for a reply that should be prompt. */
  withResetTimeout<V>(reply: Promise<V>): Promise<V> {
    const { settings, timers } = this.#internals;
    const { validateTimeoutMs, name } = settings;
    const timeout = (): Error => new HookTimeoutError('reset', validateTimeoutMs, name);
    return waitFor(reply, undefined, now() + validateTimeoutMs, timeout, timers);
  }

  /**
   * Runs `statement`, which rolls back a transaction or a savepoint, or frees a lock. It never
   * rejects. If the statement fails or is slow, the connection is destroyed, and that has the same
   * effect. The error then goes to the pool's `error` event, so that it cannot hide an error that
   * the caller is unwinding from.
   */
  async undo(
    statement: () => Promise<unknown>,
    { waitsForStatements, onFailure }: UndoOptions = {},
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
      session.onStatementsAbandoned();
      if (!session.isClosing) this.#internals.reportError(error, session.client);
      this.discard();
    }
  }
}
