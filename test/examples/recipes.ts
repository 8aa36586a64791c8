// The functions that docs/recipes.md shows. The tests run these, and recipes.test.ts checks that the
// page has the same text.

import { Worker } from 'node:worker_threads';
import {
  type CreateResource,
  guard,
  PoolClosedError,
  PoolGroup,
  ResourcePool,
  Semaphore,
  type WaitOptions,
} from 'foundation-utils';
import { Pool, type PoolOptions } from 'foundation-utils/postgres';
import { type Connection, createConnection } from 'mysql2/promise';
import { createClient, type RedisClientType } from 'redis';

export function testPool<T>(create: CreateResource<T>) {
  const config = { maxSize: 1, minSize: 0, acquireTimeoutMs: 500, createAttempts: 1 };
  return guard(new ResourcePool(config, create), async (pool) => {
    const { forced } = await pool.close({ timeoutMs: 0 });
    if (forced > 0) throw new Error('The test ended with a lease still out');
  });
}

export function tenantPools(maxConnections: number, optionsOf: (tenant: string) => PoolOptions) {
  const group = new PoolGroup({ maxSize: maxConnections, name: 'tenants' });
  const pools = new Map<string, Pool>();
  let isClosed = false;

  function poolOf(tenant: string): Pool {
    if (isClosed) throw new PoolClosedError();
    let pool = pools.get(tenant);
    if (pool === undefined) {
      pool = new Pool({ name: tenant, createTimeoutMs: 5000, ...optionsOf(tenant), group });
      pool.on('error', (error) => console.error(tenant, error));
      pools.set(tenant, pool);
    }
    return pool;
  }

  async function remove(tenant: string): Promise<void> {
    const pool = pools.get(tenant);
    pools.delete(tenant);
    await pool?.[Symbol.asyncDispose]();
  }

  async function close(): Promise<void> {
    isClosed = true;
    await Promise.all([...pools.keys()].map(remove));
  }

  return { poolOf, remove, [Symbol.asyncDispose]: close };
}

export function mysqlFactory(url: string) {
  return {
    create: () => createConnection(url),
    destroy: (connection: Connection) => connection.end(),
  };
}

export function redisFactory(url: string) {
  return {
    create: (): Promise<RedisClientType> =>
      createClient({ url, socket: { reconnectStrategy: false } })
        .on('error', () => {})
        .connect(),
    destroy: (client: RedisClientType) => client.destroy(),
  };
}

export function workerFactory(script: URL) {
  return {
    create: () => new Worker(script).on('error', () => {}),
    destroy: (worker: Worker) => worker.terminate(),
  };
}

export function readWriteLock(maxReaders = 1000) {
  const permits = new Semaphore(maxReaders);
  return {
    read: (options?: WaitOptions) => permits.acquire({ ...options, weight: 1 }),
    write: (options?: WaitOptions) => permits.acquire({ ...options, weight: maxReaders }),
  };
}
