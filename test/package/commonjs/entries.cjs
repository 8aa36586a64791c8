const { Guard, Lease, ResourcePool } = require('foundation-utils');
const { defer } = require('foundation-utils/guards');
const { postgresPool } = require('foundation-utils/postgres');
const { PooledTransport } = require('foundation-utils/transport');

/** Uses each entry, and tells whether it knew the root entry's classes. */
module.exports = async function tryEntries() {
  const pool = new ResourcePool({}, () => ({ send: async () => 'hello' }));
  const lease = await pool.acquire();
  lease.cleanupNow();
  const reply = await new PooledTransport(pool).send({});
  const database = postgresPool('postgres://unused.invalid', { minSize: 0 });
  await Promise.all([pool.close(), database.close()]);
  return {
    root: lease instanceof Lease && lease instanceof Guard,
    guards: defer(() => {}) instanceof Guard,
    postgres: database instanceof ResourcePool,
    transport: reply === 'hello',
  };
};
