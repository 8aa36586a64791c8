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
      // The queue is two stacks. One array's `shift` is slow with 100 waiters, and the garbage
      // collector is slow on a linked list of 10,000.
      let arrived = [];
      let next = [];
      const acquire = () =>
        idle.length > 0 ? Promise.resolve(idle.pop()) : new Promise((wake) => arrived.push(wake));
      const release = (resource) => {
        if (next.length === 0 && arrived.length > 0) [next, arrived] = [arrived.reverse(), next];
        if (next.length > 0) next.pop()(resource);
        else idle.push(resource);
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
