import type pg from 'pg';
import { checkFunction, checkObject, propertyOf } from '../core/checks.js';
import type { ContextRunner } from '../core/timer.js';
import {
  type CreateContext,
  type DestroyReason,
  type PoolConfig,
  type ResourceFactory,
  ResourcePool,
  type ValidateResource,
} from '../pool/index.js';
import { internalsOf, type PoolPolicy } from '../pool/internals.js';
import { clean, needsReplacing } from './connection/clean.js';
import { logIn, newClient, setUp } from './connection/open.js';
import { checkPgVersion } from './connection/pg-version.js';
import { Session, type SessionOwner, sessionOf, type WarningCode } from './connection/session.js';
import type { ConnectionConfig } from './connection/settings.js';

const VALIDATE_AFTER_IDLE_MS = 500;

/** Gives the settings for the next connection. */
type NextConfig = () => ConnectionConfig | Promise<ConnectionConfig>;

/**
 * The factory and the policy of a pool of PostgreSQL connections: what happens to a connection when
 * it is created, lent, returned and destroyed. `postgresPool` uses it as it is, and `Pool` extends
 * it. It keeps nothing about a connection itself, since all of that is in the `Session`.
 */
export class ConnectionManager implements ResourceFactory<pg.Client>, PoolPolicy<pg.Client> {
  /** pg.Pool does this too. A timer for each loan costs little compared with a round trip. */
  readonly clearsTimerAtCheckout = true;
  readonly rollsBackOnRelease: boolean;
  readonly #nextConfig: NextConfig;
  /** Set by {@link openPool}, before any hook can run. */
  protected pool!: ResourcePool<pg.Client>;

  constructor(nextConfig: NextConfig, rollsBackOnRelease = true) {
    this.rollsBackOnRelease = rollsBackOnRelease;
    this.#nextConfig = nextConfig;
  }

  /** Makes the pool that this manager serves. Call it once. */
  openPool(config: PoolConfig): ResourcePool<pg.Client> {
    checkObject('the pool config', config);
    checkPgVersion();
    const { validateAfterIdleMs = VALIDATE_AFTER_IDLE_MS } = config;
    this.pool = new ConnectionPool({ ...config, validateAfterIdleMs }, this, this);
    return this.pool;
  }

  async create({ signal, invalidate }: CreateContext): Promise<pg.Client> {
    const config = await this.#nextConfig();
    signal.throwIfAborted();
    const client = newClient(config);
    const owner: SessionOwner = {
      config,
      rollsBackOnRelease: this.rollsBackOnRelease,
      invalidate,
      report: (error) => internalsOf(this.pool).reportError(error, client),
      warn: (code, cause) => this.warn?.(code, client, cause),
    };
    const session = new Session(client, owner);
    await this.logIn(session, signal);
    await this.setUp(session, config, signal);
    return client;
  }

  protected logIn(session: Session, signal: AbortSignal): Promise<void> {
    return logIn(session, signal);
  }

  protected setUp(session: Session, config: ConnectionConfig, signal: AbortSignal): Promise<void> {
    return setUp(session, config, signal);
  }

  /**
   * Only `Pool` implements this. A `postgresPool` rolls back and cancels without a warning, since
   * its users expect that.
   */
  protected warn?(code: WarningCode, client: pg.Client, cause: unknown): void;

  onCreate(client: pg.Client): void {
    log(client, 'new client connected');
  }

  async validate(client: pg.Client): Promise<unknown> {
    const session = sessionOf(client);
    // A ping would take a kept transaction's snapshot, or fail if that transaction has failed.
    return this.#keepsTransaction(session) ? true : session.ping();
  }

  isKnownAlive(client: pg.Client): boolean {
    return sessionOf(client).hasProvedAlive;
  }

  lastSeenAlive(client: pg.Client): number {
    return sessionOf(client).answeredAt;
  }

  onLend(client: pg.Client, _inBorrowerContext: ContextRunner): void {
    sessionOf(client).onLent();
  }

  onRelease(client: pg.Client, isDiscarded: boolean, _inBorrowerContext: ContextRunner): void {
    const session = sessionOf(client);
    // Whoever discards a lease is asking for its statements to be cancelled.
    if (!isDiscarded) session.onStatementsAbandoned();
    session.onReleased();
  }

  /** With `allowExitOnIdle` even a clean return needs `reset`, which lets go of the process. */
  needsReset(client: pg.Client): boolean {
    const session = sessionOf(client);
    return needsRestoring(session) || Boolean(session.owner?.config.allowExitOnIdle);
  }

  /**
   * A reset after a failed statement is brief. pg reports the error before the server's ready
   * message, so the connection still looks busy, but that message follows at once.
   */
  expectsBriefReset(client: pg.Client): boolean {
    const session = sessionOf(client);
    return session.health !== 'good' && session.health !== 'broken' && session.isNearlyClean;
  }

  reset(client: pg.Client): Promise<void> | void {
    const session = sessionOf(client);
    if (session.isClean && session.health === 'suspect') this.#passOnSuspicion(session);
    return needsRestoring(session) ? this.#restore(session) : session.onIdle();
  }

  onDestroy(client: pg.Client, reason: DestroyReason): void {
    log(client, `remove ${reason === 'uses' ? 'expended' : reason} client`);
  }

  destroy(client: pg.Client): Promise<void> {
    return sessionOf(client).close();
  }

  /** Makes a returned connection fit for its next borrower, or has it destroyed. */
  async #restore(session: Session): Promise<void> {
    // A broken connection is not worth a rollback, but its statements may still finish.
    await (session.health === 'broken' ? session.answered() : clean(session));
    if (this.#keepsTransaction(session)) {
      // After a failed `pool.query`, pg.Pool ends the transaction too, by closing the connection.
      return session.isAfterFailedQuery ? session.owner?.invalidate() : session.onIdle();
    }
    if (await needsReplacing(session)) return session.owner?.invalidate();
    if (session.health !== 'good') this.#passOnSuspicion(session);
    await session.withoutFence(async () => {
      const config = session.owner?.config;
      if (config?.onReturn) await config.onReturn(session.client);
      await clean(session);
    });
    session.onIdle();
  }

  /**
   * Tells the pool that the connection has had an error, so that a health check of the user's own
   * runs before its next loan. Our ping is usually skipped even so: see `isKnownAlive`.
   */
  #passOnSuspicion(session: Session): void {
    internalsOf(this.pool).markSuspect(session.client);
    session.onErrorsHandled();
  }

  /**
   * Whether the connection is in a transaction that `rollbackOnRelease: false` leaves open. It is
   * then lent again as it is, and its errors are dealt with once the transaction ends.
   */
  #keepsTransaction(session: Session): boolean {
    return !this.rollsBackOnRelease && session.isInTransaction;
  }
}

/** The server gives its transaction status with every reply, so this costs no round trip. */
function needsRestoring(session: Session): boolean {
  return !session.isClean || session.health !== 'good' || Boolean(session.owner?.config.onReturn);
}

/** Calls pg.Pool's `log` setting. Other libraries' configs have a `log` that is not a function. */
function log(client: pg.Client, message: string): void {
  const write = propertyOf(sessionOf(client).owner?.config, 'log');
  if (typeof write === 'function') write(message);
}

/**
 * A pool that runs the user's health check with the session's fence open. A client that was rolled
 * back refuses statements while it is idle, and would otherwise fail the check.
 */
class ConnectionPool extends ResourcePool<pg.Client> {
  static override readonly name: string = 'ResourcePool';

  override withHealthChecker(check: ValidateResource<pg.Client>): this {
    checkFunction('check', check);
    return super.withHealthChecker((client) => sessionOf(client).withoutFence(() => check(client)));
  }
}
