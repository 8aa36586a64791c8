import { setImmediate } from 'node:timers';
import type pg from 'pg';
import { propertyOf } from '../../core/checks.js';
import { noop } from '../../core/sequence.js';
import type { Lease, ResourcePool } from '../../pool/index.js';
import { internalsOf } from '../../pool/internals.js';
import { type ConnectCallback, QUERY_TIMEOUT_MESSAGE } from '../connection/pg-internals.js';
import { sessionOf } from '../connection/session.js';
import { Loan } from '../loan.js';
import { asPgError } from './errors.js';
import { invoke } from './invoke.js';
import type { DropInManager } from './manager.js';
import { QueryCall } from './query-call.js';

/** Lends clients in pg.Pool's way: through a callback, and each with a `release` for its loan. */
export class Lender {
  readonly #resources: ResourcePool<pg.Client>;
  readonly #manager: DropInManager;
  /**
   * Set while pg.Pool's `query` is on the stack and has yet to ask for its client. That is how
   * {@link lend} tells its request from that of a user's `connect`.
   */
  #startingQuery: QueryCall | undefined;

  constructor(resources: ResourcePool<pg.Client>, manager: DropInManager) {
    this.#resources = resources;
    this.#manager = manager;
  }

  /** Runs `pgQuery`, which is pg.Pool's `query`, and fails it if it leaves a transaction open. */
  query(pgQuery: (args: unknown[]) => unknown, args: unknown[]): unknown {
    this.#startingQuery = new QueryCall(args);
    try {
      return this.#startingQuery.run(pgQuery);
    } finally {
      this.#startingQuery = undefined;
    }
  }

  lend(callback: ConnectCallback): void {
    const queryCall = this.#startingQuery;
    this.#startingQuery = undefined;
    this.#resources.acquire().then(
      (lease) => {
        const client = this.#clientOf(lease, queryCall);
        invoke(() => callback(undefined, client, Reflect.get(client, 'release')));
      },
      (error: unknown) => {
        const { name } = internalsOf(this.#resources).settings;
        const pgError = asPgError(error, name, this.#manager.waitersToSpare());
        invoke(() => callback(pgError, undefined, noop));
      },
    );
  }

  #clientOf(lease: Lease<pg.Client>, queryCall: QueryCall | undefined): pg.PoolClient {
    const session = sessionOf(lease.resource);
    let isReleased = false;
    const release = (error?: unknown): void => {
      if (isReleased || lease.disposed) return;
      isReleased = true;
      if (queryCall === undefined) this.#manager.release(lease, error);
      else this.#releaseAfterQuery(lease, queryCall, error);
    };
    // Some libraries never release a client that has died, so we do. The borrower gets a turn of
    // the event loop to do it first, with an argument of its own.
    session.ifLostDuringLoan(() => setImmediate(() => release(session.lastError)));
    // pg's types give `release` only to a client that a pool has lent.
    const client = session.client as pg.Client & pg.PoolClient;
    client.release = release;
    return client;
  }

  /**
   * pg.Pool's `query` passes every error to `release`, but few of them are the connection's fault.
   */
  #releaseAfterQuery(lease: Lease<pg.Client>, queryCall: QueryCall, error: unknown): void {
    const session = sessionOf(lease.resource);
    const isStillRunning = propertyOf(error, 'message') === QUERY_TIMEOUT_MESSAGE;
    if (error && !isStillRunning) {
      session.onQueryFailed();
      this.#manager.release(lease, error, queryCall.recoverFrom(error, session));
    } else if (!error && session.isInTransaction && this.#manager.rollsBackOnRelease) {
      queryCall.rolledBack = this.#rollBackAndRelease(lease);
    } else {
      this.#manager.release(lease, error);
    }
  }

  async #rollBackAndRelease(lease: Lease<pg.Client>): Promise<void> {
    const loan = new Loan(this.#resources, lease);
    await loan.undo(() => loan.session.send('ROLLBACK'));
    loan.release();
  }
}
