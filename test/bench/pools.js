// Each pool is used in its own idiom, and a holder awaits once. Each has a 30 s acquire timeout,
// unless it is made with `untimed`. Ours always has one, as do tarn and sequelize-pool, which cannot
// turn theirs off.

import { EventEmitter } from 'node:events';

const TIMEOUT_MS = 30_000;
const create = async () => ({});
const destroy = async () => {};
const turn = Promise.resolve();
const hold = () => turn;

/** Each gives a function that makes a pool, as `{ loop, acquire }`. */
export const pools = {
  async 'foundation-utils'() {
    const { ResourcePool } = await import('foundation-utils');
    return ({ max, validate, signal, use, group }) => {
      const config = { maxSize: max, minSize: 0, acquireTimeoutMs: TIMEOUT_MS };
      if (group) config.group = group;
      const pool = new ResourcePool(config, { create, destroy, validate });
      const leases = async (work) => {
        while (work.left-- > 0) {
          const lease = await pool.acquire(signal && { signal });
          await turn;
          lease[Symbol.dispose]();
        }
      };
      const uses = async (work) => {
        while (work.left-- > 0) await pool.use(hold);
      };
      return { loop: use ? uses : leases, acquire: () => pool.acquire() };
    };
  },

  async 'generic-pool'() {
    const { default: genericPool } = await import('generic-pool');
    return ({ max, validate, use, untimed }) => {
      const options = { max, testOnBorrow: Boolean(validate) };
      if (!untimed) options.acquireTimeoutMillis = TIMEOUT_MS;
      const pool = genericPool.createPool({ create, destroy, validate }, options);
      const uses = async (work) => {
        while (work.left-- > 0) await pool.use(hold);
      };
      return { loop: use ? uses : acquireAndRelease(pool), acquire: () => pool.acquire() };
    };
  },

  async tarn() {
    const { Pool } = await import('tarn');
    return ({ max, validate, signal }) => {
      const options = { min: 0, max, acquireTimeoutMillis: TIMEOUT_MS };
      const pool = new Pool({ create, destroy, validate, ...options });
      const loop = async (work) => {
        while (work.left-- > 0) {
          const pending = pool.acquire();
          const abort = signal && (() => pending.abort());
          signal?.addEventListener('abort', abort);
          const resource = await pending.promise;
          signal?.removeEventListener('abort', abort);
          await turn;
          pool.release(resource);
        }
      };
      return { loop, acquire: () => pool.acquire().promise };
    };
  },

  async 'sequelize-pool'() {
    const { Pool } = await import('sequelize-pool');
    return ({ max, validate = () => true }) => {
      const options = { min: 0, max, acquireTimeoutMillis: TIMEOUT_MS };
      const pool = new Pool({ create, destroy, validate, ...options });
      return { loop: acquireAndRelease(pool), acquire: () => pool.acquire() };
    };
  },

  async 'lightning-pool'() {
    const { Pool } = await import('lightning-pool');
    return ({ max, validate, untimed }) => {
      const options = { max, maxQueue: 1e6, acquireTimeoutMillis: untimed ? 0 : TIMEOUT_MS };
      const pool = new Pool({ create, destroy, validate }, options);
      return { loop: acquireAndRelease(pool), acquire: () => pool.acquire() };
    };
  },

  async 'pg-pool'() {
    const { default: Pool } = await import('pg-pool');
    class Client extends EventEmitter {
      _queryable = true;
      connect(done) {
        queueMicrotask(done);
      }
      end(done) {
        queueMicrotask(done);
      }
    }
    return ({ max, untimed }) => {
      // By default it also sets a timer for each client that becomes idle.
      const timeouts = untimed ? { idleTimeoutMillis: 0 } : { connectionTimeoutMillis: TIMEOUT_MS };
      const pool = new Pool({ Client, max, ...timeouts });
      const loop = async (work) => {
        while (work.left-- > 0) {
          const client = await pool.connect();
          await turn;
          client.release();
        }
      };
      return { loop, acquire: () => pool.connect() };
    };
  },

  /** The least that a pool can do. It has no timeout, no hooks, and no check on a release. */
  async floor() {
    return ({ max }) => {
      const idle = Array.from({ length: max }, () => ({}));
      // The queue is a linked list, because `shift` on an array would cost more than all the rest.
      let head = { wake: undefined, next: undefined };
      let tail = head;
      const acquire = () => {
        if (idle.length > 0) return Promise.resolve(idle.pop());
        return new Promise((wake) => (tail = tail.next = { wake, next: undefined }));
      };
      const release = (resource) => {
        if (head === tail) return idle.push(resource);
        head = head.next;
        head.wake(resource);
      };
      return { loop: acquireAndRelease({ acquire, release }) };
    };
  },

  /** The same loop with no pool in it. */
  async baseline() {
    return () => ({ loop: acquireAndRelease({ acquire: hold, release() {} }) });
  },
};

function acquireAndRelease(pool) {
  return async (work) => {
    while (work.left-- > 0) {
      const resource = await pool.acquire();
      await turn;
      pool.release(resource);
    }
  };
}
