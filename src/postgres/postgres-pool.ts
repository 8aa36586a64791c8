import type { PoolConfig, ResourcePool } from '../pool/index.js';
import { ConnectionManager } from './connection-manager.js';
import { type Connection, readConnection } from './connection/settings.js';

/**
 * Makes a `ResourcePool` of PostgreSQL connections.
 *
 * A connection that fails is dropped, and its error goes to the pool's `error` event. One that is
 * returned inside a transaction is rolled back or destroyed before its next loan. If `connection`
 * is a function, it is called for each new connection. `validateAfterIdleMs` defaults to 500 here.
 * @throws TypeError or RangeError for a bad setting, or one that belongs in `poolConfig`.
 *
 * @example
 * ```ts
 * import { postgresPool } from 'foundation-utils/postgres';
 *
 * await using pool = postgresPool('postgres://localhost/shop', { maxSize: 20 });
 * const { rows } = await pool.use((client) => client.query('SELECT now()'));
 * ```
 */
export function postgresPool(
  connection: Connection | (() => Connection | PromiseLike<Connection>),
  poolConfig: PoolConfig = {},
): ResourcePool<import('pg').Client> {
  const warnedKeys = new Set<string>();
  if (typeof connection === 'function') {
    const nextConfig = async () => readConnection(await connection(), warnedKeys);
    return new ConnectionManager(nextConfig).openPool(poolConfig);
  }
  const config = readConnection(connection, warnedKeys);
  return new ConnectionManager(() => config).openPool(poolConfig);
}
