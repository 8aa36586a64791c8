// The functions that docs/recipes.md shows. The tests run these, and recipes.test.ts checks that the
// page has the same text.

import { Worker } from 'node:worker_threads';
import { Semaphore, type WaitOptions } from 'foundation-utils';
import { type Connection, createConnection } from 'mysql2/promise';
import { createClient, type RedisClientType } from 'redis';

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
