import type pg from 'pg';
import { checkFunction, checkObject, propertyOf } from '../core/checks.js';
import { noop } from '../core/sequence.js';
import {
  type CreateContext,
  type PoolConfig,
  ResourcePool,
  type ValidateResource,
} from '../pool/index.js';
import { internalsOf } from '../pool/internals.js';
import { hangUp } from './connection/hang-up.js';
import { clean, isReadOnly, newClient, open, ROLLED_BACK } from './connection/lifecycle.js';
import { keepProcessAlive } from './connection/pg-internals.js';
import { type Session, sessionOf } from './connection/session.js';
import { type Connection, type ConnectionConfig, readConnection } from './connection/settings.js';
import { HEALTH } from './connection/sqlstate.js';

const VALIDATE_AFTER_IDLE_MS = 500;

/**
 * A pool of PostgreSQL connections. One that errors is dropped and the error goes to the pool's
 * `error` event; one returned inside a transaction is rolled back or destroyed before its next
 * loan. A function as `connection` is called for each new connection. `validateAfterIdleMs`
 * defaults to 500 here.
 * @throws TypeError or RangeError for a bad setting, or one that belongs in `poolConfig`.
 */
export function postgresPool(
  connection: Connection | (() => Connection | PromiseLike<Connection>),
  poolConfig: PoolConfig = {},
): ResourcePool<import('pg').Client> {
  const warned = new Set<string>();
  if (typeof connection === 'function') {
    return connectionPool(async () => readConnection(await connection(), warned), poolConfig);
  }
  const config = readConnection(connection, warned);
  return connectionPool(() => config, poolConfig);
}

/** What the pool keeps for each connection. */
interface Pooled {
  readonly session: Session;
  readonly config: ConnectionConfig;
  hasBeenLent: boolean;
}

/** Lets a user's health check through the fence of a client that was rolled back. */
class ConnectionPool extends ResourcePool<pg.Client> {
  static override readonly name: string = 'ResourcePool';

  override withHealthChecker(check: ValidateResource<pg.Client>): this {
    checkFunction('check', check);
    return super.withHealthChecker((client) => {
      sessionOf(client).fence = undefined;
      return check(client);
    });
  }
}

/** The pool under both `postgresPool` and `Pool`. */
export function connectionPool(
  nextConfig: () => ConnectionConfig | Promise<ConnectionConfig>,
  poolConfig: PoolConfig,
): ResourcePool<pg.Client> {
  checkObject('the pool config', poolConfig);
  const { validateAfterIdleMs = VALIDATE_AFTER_IDLE_MS } = poolConfig;
  const all = new WeakMap<pg.Client, Pooled>();

  async function create({ signal, invalidate }: CreateContext): Promise<pg.Client> {
    const config = await nextConfig();
    signal.throwIfAborted();
    const client = newClient(config);
    const report = (error: unknown): void => internalsOf(pool).reportError(error, client);
    const session = await open(client, config, signal, { invalidate, report });
    const pooled = { session, config, hasBeenLent: false };
    all.set(client, pooled);
    becomeIdle(pooled);
    return client;
  }

  function reset(client: pg.Client): Promise<void> | void {
    const pooled = all.get(client);
    if (pooled !== undefined) return isReady(pooled) ? becomeIdle(pooled) : restore(pooled);
  }

  async function restore(pooled: Pooled): Promise<void> {
    const { session, config } = pooled;
    const hasRolledBack = await (session.health === HEALTH.broken
      ? session.answered()
      : clean(session));
    const { health } = session;
    if (
      health === HEALTH.broken ||
      (health === HEALTH.maybeReadOnly && (await isReadOnly(session)))
    ) {
      return session.owningPool?.invalidate();
    }
    if (health !== HEALTH.good) internalsOf(pool).markSuspect(session.client);
    session.health = HEALTH.good;
    session.fence = undefined;
    if (config.onReturn) await config.onReturn(session.client);
    await clean(session);
    if (hasRolledBack) session.fence = ROLLED_BACK;
    becomeIdle(pooled);
  }

  const pool: ResourcePool<pg.Client> = new ConnectionPool(
    { ...poolConfig, validateAfterIdleMs },
    {
      create,
      reset,
      validate: (client) => sessionOf(client).send('SELECT 1'),
      destroy: (client) => hangUp(sessionOf(client)),
    },
  );
  pool.on('create', ({ resource }) => log(all.get(resource), 'new client connected'));
  pool.on('destroy', ({ resource, reason }) =>
    log(all.get(resource), `remove ${reason === 'uses' ? 'expended' : reason} client`),
  );
  const internals = internalsOf<pg.Client>(pool);
  internals.watchLoans((client, isLent) => isLent && becomeLent(all.get(client)));
  internals.resetOnlyIf((client) => {
    const pooled = all.get(client);
    return pooled === undefined || !isReady(pooled) || Boolean(pooled.config.allowExitOnIdle);
  });
  return pool;
}

/** The server reports its transaction status with every reply, so a clean return is free. */
function isReady({ session, config }: Pooled): boolean {
  return session.isClean && session.health === HEALTH.good && !config.onReturn;
}

function becomeIdle({ session, config }: Pooled): void {
  if (config.allowExitOnIdle) keepProcessAlive(session.client, false);
}

function becomeLent(pooled: Pooled | undefined): void {
  if (pooled === undefined) return;
  const { session, config } = pooled;
  if (config.allowExitOnIdle) keepProcessAlive(session.client, true);
  // An earlier borrower has used the idle client. What it opened must not take in this one's work.
  if (pooled.hasBeenLent && !session.isClean) session.send('ROLLBACK').catch(noop);
  session.fence = undefined;
  pooled.hasBeenLent = true;
}

/** pg.Pool's `log`. Other libraries' configs have a `log` too, which is no function. */
function log(pooled: Pooled | undefined, message: string): void {
  const write = propertyOf(pooled?.config, 'log');
  if (typeof write === 'function') write(message);
}
