// Kysely on `Pool`, while the server kills connections in the middle of transactions. On pg.Pool
// the first kill would end the process with an uncaught error.

import { defer, runMain } from 'foundation-utils';
import { Pool } from 'foundation-utils/postgres'; // Was: import { Pool } from 'pg';
import { Kysely, PostgresDialect } from 'kysely';
import { type DemoDatabase, openDemoDatabase } from './support/demo-database.js';

interface Tables {
  orders: { id: number };
  payments: { id: number };
}

async function killConnection(database: DemoDatabase): Promise<void> {
  while ((await database.killConnections(1)) > 0);
}

await runMain(async (signal) => {
  await using database = await openDemoDatabase(signal);
  await database.admin.query('CREATE TABLE orders (id int); CREATE TABLE payments (id int)');

  const pool = new Pool({ ...database.config, max: 1 });
  // A kill between two statements is a warning. A service would log it, but here it is expected.
  pool.on('warning', () => {});
  const db = new Kysely<Tables>({ dialect: new PostgresDialect({ pool }) });
  await using closing = defer(() => db.destroy());

  for (let id = 1; id <= 6; id++) {
    signal.throwIfAborted();
    try {
      await db.transaction().execute(async (tx) => {
        await tx.insertInto('orders').values({ id }).execute();
        if (id % 3 === 0) await killConnection(database);
        await tx.insertInto('payments').values({ id }).execute();
      });
      console.log(`Order ${id}: paid`);
    } catch {
      console.log(`Order ${id}: lost its connection`);
    }
  }

  for (const table of ['orders', 'payments'] as const) {
    const rows = await db.selectFrom(table).select('id').orderBy('id').execute();
    console.log(`In ${table}: ${rows.map(({ id }) => id).join(', ')}`);
  }
  await closing.cleanupNow();
  console.log(`Connections left open: ${await database.countConnections()}`);
});
