// 200 tenants on one PostgreSQL, each with a pool of its own. Left alone they could open 2,000
// connections. Their group keeps them to 20, which every query checks against the server's own count.

import { defer, PoolGroup, runMain } from 'foundation-utils';
import { Pool } from 'foundation-utils/postgres';
import { openDemoDatabase } from './support/demo-database.js';

const TENANTS = 200;
const QUERIES_EACH = 10;
const COUNT_CONNECTIONS = `
  SELECT count(*)::int AS open FROM pg_stat_activity
  WHERE application_name = current_setting('application_name')`;

await runMain(async (signal) => {
  await using database = await openDemoDatabase(signal);

  const group = new PoolGroup({ maxSize: 20, name: 'tenants' });
  // Each of your tenants would have its own database or user here.
  const pools = Array.from({ length: TENANTS }, () => new Pool({ ...database.config, group }));
  await using closing = defer(() => Promise.all(pools.map((pool) => pool.end())));

  let answered = 0;
  let mostOpen = 0;

  async function query(pool: Pool): Promise<void> {
    const { rows } = await pool.query<{ open: number }>(COUNT_CONNECTIONS);
    answered++;
    mostOpen = Math.max(mostOpen, rows[0]?.open ?? 0);
  }

  signal.throwIfAborted();
  await Promise.all(
    pools.flatMap((pool) => Array.from({ length: QUERIES_EACH }, () => query(pool))),
  );
  console.log(`Queries answered for ${group.stats().pools} tenants: ${answered}`);
  console.log(`Most connections open at once: ${mostOpen}`);

  await closing.cleanupNow();
  console.log(`Connections left open: ${await database.countConnections()}`);
});
