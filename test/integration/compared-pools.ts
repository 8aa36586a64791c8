// Our pool and two others behind one interface. Each has its default options, except that the other
// two are given our default limits: generic-pool would have one resource, and tarn has no default.

import { ResourcePool } from 'foundation-utils';
import { createPool } from 'generic-pool';
import { Pool as TarnPool } from 'tarn';

export const MAX_SIZE = 10;
const LIMITS = { min: 1, max: MAX_SIZE };

export const POOLS = {
  ours(factory) {
    const pool = new ResourcePool({}, factory);
    return { use: (work) => pool.use(work), close: () => pool.close() };
  },

  'generic-pool'(factory) {
    // generic-pool needs hooks that return promises.
    const create = async () => factory.create();
    const destroy = async (resource) => factory.destroy(resource);
    const pool = createPool({ create, destroy }, LIMITS);
    return { use: (work) => pool.use(work), close: () => pool.drain().then(() => pool.clear()) };
  },

  tarn(factory) {
    const pool = new TarnPool({ ...factory, ...LIMITS });
    // tarn has no `use`, and gives a borrower no way to have a resource destroyed.
    async function use(work) {
      const resource = await pool.acquire().promise;
      try {
        return await work(resource);
      } finally {
        pool.release(resource);
      }
    }
    return { use, close: () => pool.destroy() };
  },
};
