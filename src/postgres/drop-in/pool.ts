import pg from 'pg';
import { now } from '../../core/clock.js';
import { printAs } from '../../core/print.js';
import { noop } from '../../core/sequence.js';
import { aliasDisposeKeys } from '../../core/symbols.js';
import type { ResourcePool } from '../../pool/index.js';
import { internalsOf } from '../../pool/internals.js';
import { poolFields } from '../connection/pg-internals.js';
import { sessionOf } from '../connection/session.js';
import { asPgError } from './errors.js';
import { DropInManager } from './manager.js';
import { type PoolOptions, splitOptions } from './options.js';

type Release = pg.PoolClient['release'];
type ConnectCallback = (
  error: Error | undefined,
  client: pg.PoolClient | undefined,
  done: Release,
) => void;

/**
 * A `pg.Pool` that runs on the pool of `postgresPool`: changing the import is the whole migration.
 * A connection that dies while lent never ends the process, one that is returned in a transaction
 * is rolled back, and a second `release()` does nothing.
 */
export class Pool extends pg.Pool implements AsyncDisposable {
  /** Drizzle looks for "Pool" in the class's name. Without it, it runs a transaction on many clients. */
  static override readonly name: string = 'Pool';
  /** The pool beneath, for `stats()`, `resize`, its events and its leases. */
  readonly resources: ResourcePool<pg.Client>;
  readonly #manager: DropInManager;

  static {
    aliasDisposeKeys(this.prototype);
    printAs(this.prototype, (pool) => pool.toJSON());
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
      return poolFields(this)._clients.filter((client) => sessionOf(client).openedAt <= oldest)
        .length;
    });
  }

  /** @throws TypeError or RangeError for a bad limit, or one that is given under both its names. */
  constructor(options?: PoolOptions) {
    const { forPgPool, forResources, forManager } = splitOptions(options);
    super(forPgPool);
    this.#manager = new DropInManager(this, forManager);
    this.resources = this.#manager.openPool(forResources);
  }

  /** Lends a client: the same object on every loan, with a `release` for this loan. */
  override connect(): Promise<pg.PoolClient>;
  override connect(callback: ConnectCallback): void;
  override connect(callback?: ConnectCallback): unknown {
    const lease = this.resources.acquire();
    if (!callback) {
      const client = lease.then(
        (granted) => this.#manager.clientOf(granted),
        (error) => {
          throw withCallersStack(this.#pgError(error));
        },
      );
      return poolFields(this).Promise.resolve(client);
    }
    lease.then(
      (granted) => {
        const client = this.#manager.clientOf(granted);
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
