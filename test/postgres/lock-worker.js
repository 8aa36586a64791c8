// Adds to one row by read-modify-write under an advisory lock. With `stall` it keeps the lock.

import { SharedGuard } from 'foundation-utils';
import { AdvisoryLock, postgresPool } from 'foundation-utils/postgres';

const [url, role, rounds] = process.argv.slice(2);
const pool = postgresPool(url, { maxSize: 2 });
const shared = new SharedGuard(new AdvisoryLock(pool, 'counter'));

async function add() {
  const held = await shared.lock();
  const { rows } = await pool.use((client) => client.query('SELECT id FROM items'));
  if (role === 'stall') {
    console.log('holding');
    await new Promise(() => {});
  }
  await pool.use((client) => client.query('UPDATE items SET id = $1', [rows[0].id + 1]));
  await held.unlock();
}

await Promise.all(Array.from({ length: Number(rounds) }, add));
await shared.cleanupNow();
await pool.close();
