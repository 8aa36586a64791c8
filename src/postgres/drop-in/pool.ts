import pg from 'pg';
import { now } from '../../core/clock.js';
import { printAs } from '../../core/print.js';
import { noop } from '../../core/sequence.js';
import { aliasDisposeKeys, defineHidden } from '../../core/symbols.js';
import type { ErrorSource, Lease, ResourcePool } from '../../pool/index.js';
import { internalsOf } from '../../pool/internals.js';
import { hangUp } from '../connection/hang-up.js';
import { isLentToKnex, poolFields } from '../connection/pg-internals.js';
import { sessionOf } from '../connection/session.js';
import type { ConnectionConfig } from '../connection/settings.js';
import { connectionPool } from '../postgres-pool.js';
import { asPgError } from './errors.js';
import { type PoolOptions, readLimit, splitOptions } from './options.js';
import { failOneCallerAtATime, failWaitersWhenStuck, keepWithoutFilling } from './policies.js';
import { query } from './query.js';

type Release = pg.PoolClient['release'];
type ConnectCallback = (
  error: Error | undefined,
  client: pg.PoolClient | undefined,
  done: Release,
) => void;

interface ClientState {
  readonly openedAt: number;
  isLent: boolean;
}

/**
 * A `pg.Pool` that runs on the pool of `postgresPool`: changing the import is the whole migration.
 * A connection that dies while lent never ends the process, one that is returned in a transaction
 * is rolled back, and a second `release()` does nothing.
 */
export class Pool extends pg.Pool implements AsyncDisposable {
  /** Drizzle looks for "Pool" in it, and without that runs a transaction on many connections. */
  static override readonly name: string = 'Pool';
  /** The pool beneath, for `stats()`, `resize`, its events and its leases. */
  readonly resources: ResourcePool<pg.Client>;
  readonly #clients = new Map<pg.Client, ClientState>();
  #emitsLoans = false;
  /** What the `release` that is under way was given. */
  #releaseError: unknown;

  static {
    aliasDisposeKeys(this.prototype);
    printAs(this.prototype, (pool) => pool.toJSON());
    // Apart from the class body, so that it keeps pg's overloads.
    defineHidden(this.prototype, 'query', query);
    // pg's types declare these as fields, which a class cannot override with getters.
    const count = (name: string, get: (this: Pool) => number): unknown =>
      Object.defineProperty(this.prototype, name, { get, configurable: true });
    count('totalCount', function () {
      const { totalResources, creating } = this.resources.stats();
      return totalResources + creating;
    });
    count('idleCount', function () {
      return this.resources.stats().availableResources;
    });
    count('waitingCount', function () {
      const { waiting, creating } = this.resources.stats();
      return Math.max(waiting - creating, 0);
    });
    count('expiredCount', function () {
      const oldest = now() - internalsOf(this.resources).settings.maxLifetimeMs;
      return [...this.#clients.values()].filter(({ openedAt }) => openedAt <= oldest).length;
    });
  }

  /** @throws TypeError or RangeError for a bad limit, or one that is given under both its names. */
  constructor(options?: PoolOptions) {
    const [pgOptions, poolConfig] = splitOptions(options);
    const min = options?.minSize === undefined ? readLimit(pgOptions, 'min') : undefined;
    super(pgOptions);
    const resources = connectionPool(() => this.#nextConfig(), poolConfig);
    this.resources = resources;
    failWaitersWhenStuck(resources);
    if (options?.createAttempts === undefined) failOneCallerAtATime(resources);
    if (min !== undefined) keepWithoutFilling(resources, min);
    resources.on('create', ({ resource }) => this.#onCreate(resource));
    internalsOf<pg.Client>(resources).watchLoans((client, isLent) => this.#onLoan(client, isLent));
    resources.on('destroy', ({ resource }) => this.#onDestroy(resource));
    resources.on('error', (error, source) => this.#onError(error, source));
  }

  /** Lends a client: the same object on every loan, with a `release` for this loan. */
  override connect(): Promise<pg.PoolClient>;
  override connect(callback: ConnectCallback): void;
  override connect(callback?: ConnectCallback): unknown {
    const lease = this.resources.acquire();
    if (!callback) {
      const client = lease.then(
        (granted) => this.#lend(granted),
        (error) => {
          throw withCallersStack(this.#pgError(error));
        },
      );
      return poolFields(this).Promise.resolve(client);
    }
    lease.then(
      (granted) => {
        const client = this.#lend(granted);
        invoke(callback, undefined, client, Reflect.get(client, 'release'));
      },
      (error) => invoke(callback, this.#pgError(error), undefined, noop),
    );
    return undefined;
  }

  /** Refuses new callers, serves those that wait, and resolves once every client is closed. */
  override end(): Promise<void>;
  override end(callback: (error?: Error) => void): void;
  override end(callback?: (error?: Error) => void): unknown {
    const ended = this.ending
      ? Promise.reject(new Error('Called end on pool more than once'))
      : this.#close(Infinity);
    if (!callback) return poolFields(this).Promise.resolve(ended);
    ended.then(
      () => invoke(callback),
      (error) => invoke(callback, error),
    );
    return undefined;
  }

  /** As `end`, but it may follow one, and closes the clients that are still out after 30 s. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.#close(undefined);
  }

  /** The counts, and not the options: a connection string holds a password. */
  toJSON(): Pick<pg.Pool, 'totalCount' | 'idleCount' | 'waitingCount' | 'ending'> {
    const { totalCount, idleCount, waitingCount, ending } = this;
    return { totalCount, idleCount, waitingCount, ending };
  }

  async #close(timeoutMs: number | undefined): Promise<void> {
    poolFields(this).ending = true;
    await this.resources.close({ timeoutMs });
    poolFields(this).ended = true;
  }

  /** Read for each connection, since programs change `options.password` on a running pg.Pool. */
  #nextConfig(): ConnectionConfig {
    const options: PoolOptions = this.options;
    const onConnect = async (client: pg.Client): Promise<void> => {
      Object.assign(client, { release: noop });
      if (options.onConnect) await Promise.resolve(options.onConnect(client));
      this.emit('connect', client);
    };
    return { ...options, password: options.password, Client: poolFields(this).Client, onConnect };
  }

  #lend(lease: Lease<pg.Client>): pg.PoolClient {
    const client = lease.resource;
    const release: Release = (error) => {
      if (lease.disposed) return;
      this.#releaseError = error;
      const { isLost, hasStreamed } = sessionOf(client);
      // Knex calls `client.release` again when a stream closes, which would end a later loan.
      if (error || isLost || (hasStreamed && isLentToKnex(client))) lease.discard();
      else lease.cleanupNow();
      this.#releaseError = undefined;
    };
    // pg's types give `release` only to a client that a pool has lent.
    const lent = client as pg.Client & pg.PoolClient;
    lent.release = release;
    return lent;
  }

  #onLoan(client: pg.Client, isLent: boolean): void {
    const state = this.#clients.get(client);
    if (state !== undefined) state.isLent = isLent;
    if (!this.#emitsLoans && this.listenerCount(isLent ? 'acquire' : 'release') > 0)
      this.#emitLoans();
  }

  /** Only once someone listens, since it adds a twentieth to a short query. */
  #emitLoans(): void {
    this.#emitsLoans = true;
    this.resources.on('acquire', ({ resource }) => this.emit('acquire', resource));
    this.resources.on('release', ({ resource }) => {
      const error = this.#releaseError;
      this.#releaseError = undefined;
      this.emit('release', error, resource);
    });
  }

  #onCreate(client: pg.Client): void {
    const state = { openedAt: now(), isLent: false };
    this.#clients.set(client, state);
    poolFields(this)._clients = [...this.#clients.keys()];
    // One that is taken over leaves with no `destroy`.
    const session = sessionOf(client);
    session.watch(() => session.isDisconnected && !state.isLent && this.#forget(client));
  }

  #forget(client: pg.Client): void {
    this.#clients.delete(client);
    poolFields(this)._clients = [...this.#clients.keys()];
  }

  #onDestroy(client: pg.Client): Promise<unknown> {
    this.#forget(client);
    return hangUp(sessionOf(client)).then(() => this.emit('remove', client));
  }

  /** Programs exit on this event, so it leaves out what a caller is told or a retry makes good. */
  #onError(error: unknown, { hook, resource }: ErrorSource<pg.Client>): void {
    if ((hook !== undefined && hook !== 'reset') || this.listenerCount('error') === 0) return;
    if (resource !== undefined) {
      if (this.#clients.get(resource)?.isLent && sessionOf(resource).isLost) return;
      Reflect.defineProperty(Object(error), 'client', { value: resource, configurable: true });
    }
    this.emit('error', error, resource);
  }

  #pgError(error: unknown): Error {
    // pg.Pool too passes on whatever a hook has thrown as if it were an `Error`.
    return asPgError(error, internalsOf(this.resources).settings.name) as Error;
  }
}

/** What a callback throws is an uncaught exception, as in pg.Pool, and not a rejection. */
function invoke<Args extends unknown[]>(callback: (...args: Args) => void, ...args: Args): void {
  try {
    callback(...args);
  } catch (error) {
    process.nextTick(() => {
      throw error;
    });
  }
}

function withCallersStack(error: Error): Error {
  if (typeof error === 'object' && error !== null) Error.captureStackTrace(error);
  return error;
}
