import type pg from 'pg';
import { checkBoolean, checkFunction, propertyOf, wrongType } from '../../core/checks.js';
import { isThenable } from '../../core/sequence.js';
import { POOL_CONFIG_KEYS } from '../../pool/internals.js';

/**
 * The settings of a `postgresPool`'s connections: pg's own, and hooks that the pool runs on each
 * connection.
 */
export interface ConnectionConfig extends pg.ClientConfig {
  /**
   * Sets up a new connection, and is awaited before its first loan. If it fails or leaves a
   * transaction open, the create has failed.
   */
  onConnect?: ((client: pg.Client) => unknown) | undefined;
  /**
   * Checks a new connection after `onConnect`, and must call `done`. If it passes an error, the
   * create has failed.
   */
  verify?: ((client: pg.PoolClient, done: (error?: Error) => void) => unknown) | undefined;
  /**
   * Cleans a connection after each return, outside any transaction. If it fails, the connection is
   * destroyed.
   */
  onReturn?: ((client: pg.Client) => unknown) | undefined;
  /** Lets the process exit while all connections are idle. The default is `false`. */
  allowExitOnIdle?: boolean | undefined;
  /** The class of the clients. The default is `pg.Client`. */
  Client?: (new (config: never) => pg.ClientBase) | undefined;
}

/** Where to connect: a connection string, a `URL`, or settings. */
export type Connection = string | URL | ConnectionConfig;

/** pg.Pool's limits, and their names here. */
export const PG_POOL_LIMITS = {
  max: 'maxSize',
  poolSize: 'maxSize',
  min: 'minSize',
  idleTimeoutMillis: 'maxIdleMs',
  maxLifetimeSeconds: 'maxLifetimeMs',
  maxUses: 'maxUses',
} as const;

const FUNCTION_SETTINGS = ['onConnect', 'verify', 'onReturn', 'Client'] as const;
const OUR_SETTINGS = [...FUNCTION_SETTINGS, 'allowExitOnIdle', 'log'];
/** What pg 8.23 and pg-native read. */
const PG_SETTINGS = `connectionString user database password host port ssl sslnegotiation stream
  enableChannelBinding scramMaxIterations keepAlive keepAliveInitialDelayMillis options types binary
  connectionTimeoutMillis query_timeout statement_timeout lock_timeout pipeline replication Promise
  idle_in_transaction_session_timeout application_name fallback_application_name client_encoding
  connection nativeConnectionString`.split(/\s+/);

/** Without TCP keep-alive probes, a connection whose peer has vanished looks alive for ever. */
const KEEP_ALIVE = { keepAlive: true, keepAliveInitialDelayMillis: 10_000 };

/** Checks and copies the first argument of `postgresPool`. It warns once of each unknown key. */
export function readConnection(connection: Connection, warnedKeys: Set<string>): ConnectionConfig {
  const given = asConfig('connection', connection);
  const config: ConnectionConfig = { ...KEEP_ALIVE, ...given };
  // A spread drops getters, and a password that pg has made non-enumerable.
  for (const key of [...PG_SETTINGS, ...OUR_SETTINGS]) {
    if (key in given) Reflect.set(config, key, Reflect.get(given, key));
  }
  for (const [key, value] of Object.entries(config)) {
    if (value === undefined || PG_SETTINGS.includes(key) || OUR_SETTINGS.includes(key)) continue;
    refuseMisplaced(key);
    // It may be meant for a newer pg or a `Client` of the user's own, so it is passed on.
    if (config.Client !== undefined || warnedKeys.has(key)) continue;
    warnedKeys.add(key);
    process.emitWarning(`postgresPool does not know the connection setting "${key}"`);
  }
  checkHooks(config);
  checkBoolean('allowExitOnIdle', config.allowExitOnIdle);
  return config;
}

/**
 * Turns a string or a `URL` into a config. It refuses a promise, an array, a client or a pool: pg
 * would find no settings in those, and would connect to its default server without a word.
 */
export function asConfig<C extends object>(
  name: string,
  connection: string | URL | C,
): C | { connectionString: string } {
  if (connection === '') throw new RangeError('The connection URL is empty');
  if (typeof connection === 'string') return { connectionString: connection };
  if (isUrl(connection)) return { connectionString: connection.href };
  if (
    typeof connection !== 'object' ||
    connection === null ||
    isThenable(connection) ||
    Symbol.iterator in connection ||
    typeof Reflect.get(connection, 'query') === 'function'
  ) {
    throw wrongType(name, 'a URL or a pg.ClientConfig', connection);
  }
  return connection;
}

export function checkHooks(config: ConnectionConfig): void {
  // pg.Pool takes any falsy value for "none".
  for (const name of FUNCTION_SETTINGS) if (config[name]) checkFunction(name, config[name]);
}

/** It goes by shape, since a test runner may have a `URL` class of its own. */
function isUrl(value: unknown): value is URL {
  return typeof propertyOf(value, 'href') === 'string';
}

/** Throws for a pool option or a misspelt hook. pg's client would ignore either without a word. */
function refuseMisplaced(key: string): void {
  if (Object.hasOwn(PG_POOL_LIMITS, key)) {
    const ours: string = Reflect.get(PG_POOL_LIMITS, key);
    throw new TypeError(`"${key}" is an option of pg.Pool; give ${ours} in the second argument`);
  }
  if (key !== 'name' && POOL_CONFIG_KEYS.includes(key)) {
    throw new TypeError(`"${key}" is an option of the pool; give it in the second argument`);
  }
  const plain = key.toLowerCase().replaceAll('_', '');
  const meant = ['onConnect', 'onReturn', 'allowExitOnIdle'].find(
    (ours) => ours.toLowerCase() === plain,
  );
  if (meant !== undefined) throw new TypeError(`Unknown setting "${key}"; did you mean ${meant}?`);
}
