import type pg from 'pg';
import { noop } from '../../core/sequence.js';
import type { DestroyReason, ErrorSource, Lease } from '../../pool/index.js';
import { type CreateFailure, internalsOf, type WaitersToReject } from '../../pool/internals.js';
import { ConnectionManager } from '../connection-manager.js';
import { isLentToKnex, poolFields } from '../connection/pg-internals.js';
import { sessionOf } from '../connection/session.js';
import type { ConnectionConfig } from '../connection/settings.js';
import { CreateFailures } from './create-failures.js';
import type { DropInOptions, PoolOptions } from './options.js';

/** The policy of the pool under a `Pool`. It lends as pg.Pool does, and emits pg.Pool's events. */
export class DropInManager extends ConnectionManager {
  readonly keptSize: number;
  readonly retriesAtOnce: boolean;
  /** The `Pool`, whose events and list of clients this keeps up to date. */
  readonly #outer: pg.Pool;
  readonly #createFailures: CreateFailures;
  /** The argument of the `client.release` call that is under way, for the `release` event. */
  #releaseArgument: unknown;

  constructor(outer: pg.Pool, options: DropInOptions) {
    super(() => nextConfigOf(outer));
    this.#outer = outer;
    this.keptSize = options.min;
    this.retriesAtOnce = options.failsOneCallerEach;
    this.#createFailures = new CreateFailures(options.failsOneCallerEach);
  }

  /** Gives the lease's client a `release` for this loan, as pg.Pool's `connect` does. */
  clientOf(lease: Lease<pg.Client>): pg.PoolClient {
    // pg's types give `release` only to a client that a pool has lent.
    const client = lease.resource as pg.Client & pg.PoolClient;
    client.release = (error) => this.#release(lease, error);
    return client;
  }

  #release(lease: Lease<pg.Client>, error: unknown): void {
    if (lease.disposed) return;
    const { client, hasStreamed, isLost } = sessionOf(lease.resource);
    // Knex calls `client.release` again when a stream closes, which would end a later loan.
    const mayBeReleasedAgain = hasStreamed && isLentToKnex(client);
    this.#releaseArgument = error;
    if (error || isLost || mayBeReleasedAgain) lease.discard();
    else lease.cleanupNow();
    this.#releaseArgument = undefined;
  }

  waitersToReject(failure: CreateFailure): WaitersToReject {
    const { acquireTimeoutMs, createTimeoutMs } = internalsOf(this.pool).settings;
    return this.#createFailures.waitersToReject(failure, {
      hasClients: this.pool.stats().totalResources > 0,
      callerTimesOutFirst: acquireTimeoutMs <= createTimeoutMs,
    });
  }

  override onCreate(client: pg.Client): void {
    this.#createFailures.onProgress();
    const fields = poolFields(this.#outer);
    fields._clients = [...fields._clients, client];
    super.onCreate(client);
  }

  override onLend(client: pg.Client): void {
    super.onLend(client);
    this.#outer.emit('acquire', client);
  }

  override onRelease(client: pg.Client): void {
    super.onRelease(client);
    this.#createFailures.onProgress();
    const argument = this.#releaseArgument;
    this.#releaseArgument = undefined;
    this.#outer.emit('release', argument, client);
  }

  onDetach(client: pg.Client): void {
    this.#forget(client);
  }

  override onDestroy(client: pg.Client, reason: DestroyReason): void {
    this.#forget(client);
    super.onDestroy(client, reason);
  }

  override async destroy(client: pg.Client): Promise<void> {
    await super.destroy(client);
    try {
      this.#outer.emit('remove', client);
    } catch (error) {
      internalsOf(this.pool).reportError(error, client);
    }
  }

  /**
   * Many programs exit on pg.Pool's `error` event. So it gets no error that a caller is told of, or
   * that the pool makes good with another attempt or another connection.
   */
  onError(error: unknown, { hook, resource: client }: ErrorSource<pg.Client>): void {
    if (hook !== undefined && hook !== 'reset') return;
    if (this.#outer.listenerCount('error') === 0) return;
    if (client !== undefined) {
      const { isLent, isLost } = sessionOf(client);
      if (isLent && isLost) return;
      // pg.Pool sets this too. Here it is not enumerable, since a client prints its password.
      Reflect.defineProperty(Object(error), 'client', { value: client, configurable: true });
    }
    this.#outer.emit('error', error, client);
  }

  #forget(client: pg.Client): void {
    const fields = poolFields(this.#outer);
    fields._clients = fields._clients.filter((other) => other !== client);
  }
}

/** The options are read for each connection, since programs change `options.password` as they run. */
function nextConfigOf(pool: pg.Pool): ConnectionConfig {
  const options: PoolOptions = pool.options;
  const onConnect = async (client: pg.Client): Promise<void> => {
    // In pg.Pool a client has a `release` by the time that `verify` gets it.
    Object.assign(client, { release: noop });
    if (options.onConnect) await Promise.resolve(options.onConnect(client));
    pool.emit('connect', client);
  };
  // The password is named because pg.Pool makes it non-enumerable.
  return { ...options, password: options.password, Client: poolFields(pool).Client, onConnect };
}
