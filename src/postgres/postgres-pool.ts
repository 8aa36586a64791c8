import { once } from 'node:events';
import pg from 'pg';
import { checkObject, wrongType } from '../core/checks.js';
import type { PoolConfig } from '../pool/index.js';
import type { CreateContext } from '../pool/index.js';
import { internalsOf } from '../pool/internals.js';
import { ResourcePool } from '../pool/index.js';
import { isBusy, isLost, isOutsideTransaction } from './client-state.js';
import { hangUp } from './hang-up.js';

const VALIDATE_AFTER_IDLE_MS = 500;
/** Without probes, a connection whose peer has vanished looks alive for ever. */
const KEEP_ALIVE = { keepAlive: true, keepAliveInitialDelayMillis: 10_000 };

/** A client ignores these, so a config moved over from `pg.Pool` would quietly lose its limits. */
const PG_POOL_OPTIONS = {
  max: 'maxSize',
  min: 'minSize',
  idleTimeoutMillis: 'maxIdleMs',
  maxLifetimeSeconds: 'maxLifetimeMs',
  maxUses: 'maxUses',
};

/** Clients whose pool rolls them back when they are returned. */
export const selfCleaning = new WeakSet<pg.Client>();

/**
 * A pool of PostgreSQL connections. One that errors is dropped and the error goes to the pool's
 * `error` event; one returned inside a transaction is rolled back or destroyed before its next
 * loan. `validateAfterIdleMs` defaults to 500 here.
 */
export function postgresPool(
  connection: string | pg.ClientConfig,
  poolConfig: PoolConfig = {},
): ResourcePool<pg.Client> {
  const config = { ...KEEP_ALIVE, ...readConnection(connection) };
  checkObject('the pool config', poolConfig);
  const { validateAfterIdleMs = VALIDATE_AFTER_IDLE_MS } = poolConfig;
  const report = (error: unknown): void => internalsOf(pool).reportError(error, undefined);
  const pool: ResourcePool<pg.Client> = new ResourcePool(
    { ...poolConfig, validateAfterIdleMs },
    { create: (context) => open(config, context, report), destroy: hangUp, validate, reset },
  );
  return pool;
}

export function checkPool(pool: unknown): void {
  if (!(pool instanceof ResourcePool)) throw wrongType('pool', 'a ResourcePool', pool);
}

function readConnection(connection: string | pg.ClientConfig): pg.ClientConfig {
  // pg would take an empty URL as leave to connect to its default server.
  if (connection === '') throw new RangeError('The connection URL is empty');
  if (typeof connection === 'string') return { connectionString: connection };
  if (typeof connection !== 'object' || connection === null) {
    throw wrongType('connection', 'a URL or a pg.ClientConfig', connection);
  }
  for (const [theirs, ours] of Object.entries(PG_POOL_OPTIONS)) {
    if (Reflect.get(connection, theirs) === undefined) continue;
    throw new TypeError(`"${theirs}" is an option of pg.Pool; give ${ours} in the second argument`);
  }
  // A spread alone would drop a password that pg has made non-enumerable.
  return { ...connection, password: connection.password };
}

async function open(
  config: pg.ClientConfig,
  { signal, invalidate }: CreateContext,
  report: (error: unknown) => void,
): Promise<pg.Client> {
  const client = new pg.Client(config);
  client.on('end', invalidate).on('error', (error) => {
    invalidate();
    report(error);
  });
  const cut = (): void => void client.connection.stream.destroy();
  signal.addEventListener('abort', cut);
  try {
    await client.connect();
  } catch (error) {
    // A login that fails on our side leaves the server waiting for the rest of it.
    cut();
    throw signal.aborted ? signal.reason : error;
  }
  selfCleaning.add(client);
  return client;
}

async function validate(client: pg.Client): Promise<void> {
  await client.query('SELECT 1');
}

/** The server reports its transaction status with every reply, so a clean return costs nothing. */
function reset(client: pg.Client): Promise<void> | undefined {
  return isOutsideTransaction(client) && !isLost(client) ? undefined : clean(client);
}

async function clean(client: pg.Client): Promise<void> {
  do {
    if (isLost(client)) throw new Error('The connection was returned after it had been closed');
    await (isBusy(client) ? once(client, 'drain') : client.query('ROLLBACK'));
  } while (!isOutsideTransaction(client));
}
