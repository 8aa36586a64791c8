import pg from 'pg';
import { now } from '../../core/clock.js';
import { printAs } from '../../core/print.js';
import { addStringTag, aliasDisposeKeys, defineHidden } from '../../core/symbols.js';
import type { Leak, ResourcePool } from '../../pool/index.js';
import { internalsOf } from '../../pool/internals.js';
import { poolFields, replaceLending } from '../connection/pg-internals.js';
import { checkPool } from '../connection/pg-version.js';
import { sessionOf } from '../connection/session.js';
import { invoke } from './invoke.js';
import { Lender } from './lender.js';
import { DropInManager } from './manager.js';
import { Notifier, type PoolWarning } from './notifier.js';
import { type PoolOptions, splitOptions, watchLimits } from './options.js';

/** The events that `Pool` adds to pg.Pool's. With no listener, each becomes a process warning. */
interface AddedListeners {
  /** The pool did something of which no caller is told. */
  warning: (warning: PoolWarning, client: pg.PoolClient) => void;
  /** A client has been held for `leakThresholdMs`. */
  leak: (leak: Leak<pg.Client>) => void;
}

/**
 * What the methods of a `Pool` need. Programs call them through wrappers such as a lazy proxy, and
 * a `#private` field cannot be read through one. So this is an ordinary, hidden property.
 */
interface PoolParts {
  /** The pool itself, where `this` may be a wrapper. */
  readonly pool: Pool;
  readonly lender: Lender;
  readonly warnIfLimitsChanged: () => void;
}

const PARTS = Symbol('parts');

function partsOf(pool: pg.Pool): PoolParts {
  // The constructor has defined it.
  return (pool as pg.Pool & { [PARTS]: PoolParts })[PARTS];
}

/** It is noted now, since a program may later replace `pg.Pool` with our class. */
const inherited = pg.Pool.prototype;

/** The method is looked up at each call, so that a later patch of pg.Pool applies. */
function callInherited(method: 'query' | 'end', pool: pg.Pool, args: unknown[]): unknown {
  return Reflect.apply(Reflect.get(inherited, method), pool, args);
}

/**
 * A replacement for `pg.Pool`, with the same API. A program that works on pg.Pool works on this
 * one, or is told why not by an error or a `warning` event.
 *
 * A connection that dies never ends the process and frees its slot. One that is released inside a
 * transaction is rolled back. A second `release()` does nothing. `query` rejects with
 * `OpenTransactionError` if its statement leaves a transaction open.
 *
 * @example
 * ```ts
 * import { Pool } from 'foundation-utils/postgres';
 *
 * const pool = new Pool({ connectionString: 'postgres://localhost/shop', max: 20 });
 * pool.on('warning', (warning) => console.warn(warning.code, warning.message));
 * const { rows } = await pool.query('SELECT now()');
 * ```
 */
export class Pool extends pg.Pool implements AsyncDisposable {
  /**
   * Drizzle looks for "Pool" in the class's name. Without it, it runs a transaction on many
   * clients.
   */
  static override readonly name: string = 'Pool';
  /**
   * The `ResourcePool` beneath this pool. Use it for `stats()`, `resize`, its events and its
   * leases.
   */
  readonly resources: ResourcePool<pg.Client>;

  static {
    addStringTag(this.prototype);
    aliasDisposeKeys(this.prototype);
    printAs(this.prototype, (pool) => pool.toJSON());
    // pg.Pool's `connect`, `query` and `end` still run, so that tracing tools and spies which patch
    // them see every call. We take over underneath them.
    replaceLending(this.prototype, { lend, close });
    // It is defined outside the class body, so that the types keep pg's overloads.
    defineHidden(this.prototype, 'query', query);
    // pg's types declare these as fields, which a class cannot override with getters.
    const counts = { totalCount, idleCount, waitingCount, expiredCount };
    for (const [name, get] of Object.entries(counts)) {
      Object.defineProperty(this.prototype, name, { get, configurable: true });
    }
  }

  /**
   * Makes a pool from pg.Pool's options, and any of our own.
   * @throws TypeError or RangeError for a bad limit, or one that is given under both its names.
   */
  constructor(options?: PoolOptions) {
    const { forPgPool, forResources, forManager } = splitOptions(options);
    super(forPgPool);
    checkPool(this, inherited);
    const notifier = new Notifier(this, forResources.name);
    const manager = new DropInManager(this, notifier, forManager);
    this.resources = manager.openPool(forResources);
    const parts: PoolParts = {
      pool: this,
      lender: new Lender(this.resources, manager),
      warnIfLimitsChanged: watchLimits(this, notifier),
    };
    defineHidden(this, PARTS, parts);
  }

  /** Listens to `warning` or `leak`, the two events that `Pool` adds to pg.Pool's. */
  override on<E extends keyof AddedListeners>(event: E, listener: AddedListeners[E]): this;
  /** Listens to one of pg.Pool's events. */
  override on<E extends 'error' | 'release' | 'connect' | 'acquire' | 'remove'>(
    event: E,
    listener: E extends 'error' | 'release'
      ? (error: Error, client: pg.PoolClient) => void
      : (client: pg.PoolClient) => void,
  ): this;
  override on(event: string, listener: unknown): this {
    // The overloads above have matched the listener to its event.
    return super.on(event as 'error', listener as () => void);
  }

  /**
   * Closes the pool. It refuses new callers, serves those that wait, and resolves once every client
   * is closed.
   */
  override end(): Promise<void>;
  /** Closes the pool, and calls `callback` once every client is closed. */
  override end(callback: (error?: Error) => void): void;
  override end(...args: unknown[]): unknown {
    // pg.Pool's `end` writes to `this`, and a lazy proxy would not pass that on.
    return callInherited('end', partsOf(this).pool, args);
  }

  /**
   * Closes the pool for `await using`. Unlike `end`, it is safe on a pool that has already ended,
   * and after 30 s it closes the clients that are still out.
   */
  async [Symbol.asyncDispose](): Promise<void> {
    const closed = this.resources.close();
    if (!this.ending) await this.end();
    await closed;
  }

  /**
   * Gives the pool's counts, for logs. It leaves out the options, since they may hold a password.
   */
  toJSON(): Pick<pg.Pool, 'totalCount' | 'idleCount' | 'waitingCount' | 'ending'> {
    const { totalCount, idleCount, waitingCount, ending } = this;
    return { totalCount, idleCount, waitingCount, ending };
  }
}

function lend(pool: pg.Pool, callback: Parameters<Lender['lend']>[0]): void {
  const { lender, warnIfLimitsChanged } = partsOf(pool);
  warnIfLimitsChanged();
  lender.lend(callback);
}

function close(pool: pg.Pool, onClosed: () => void): void {
  const closed = partsOf(pool).pool.resources.close({ timeoutMs: Infinity });
  void closed.then(() => invoke(onClosed));
}

function query(this: Pool, ...args: unknown[]): unknown {
  return partsOf(this).lender.query((given) => callInherited('query', this, given), args);
}

function totalCount(this: Pool): number {
  const { totalResources, creating } = this.resources.stats();
  return totalResources + creating;
}

function idleCount(this: Pool): number {
  return this.resources.stats().availableResources;
}

/** pg.Pool does not count a caller for whom a connection is being opened. */
function waitingCount(this: Pool): number {
  const { waiting, creating } = this.resources.stats();
  return Math.max(waiting - creating, 0);
}

function expiredCount(this: Pool): number {
  const oldest = now() - internalsOf(this.resources).settings.maxLifetimeMs;
  const expired = poolFields(this)._clients.filter(
    (client) => sessionOf(client).openedAt <= oldest,
  );
  return expired.length;
}
