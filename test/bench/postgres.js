// Real queries through `Pool` and pg.Pool, which are given the same options.

import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';

const OPTIONS = {
  connectionString: process.env.BENCH_DATABASE_URL,
  max: 10,
  connectionTimeoutMillis: 30_000,
};
const CALLERS = 100;
/** At a few thousand calls a second, the compiler takes this long to finish with either pool. */
const WARM_UP_MS = 4000;
const SLICE_MS = 250;
const BURST = 50;
const CONNECT_MS = 150;
const ACCOUNTS = 10_000;
const MOVE = 'UPDATE accounts SET balance = balance + $2 WHERE id = $1';

const SCHEMA = `CREATE TABLE IF NOT EXISTS accounts (id int PRIMARY KEY, balance int);
  INSERT INTO accounts SELECT id, 0 FROM generate_series(0, ${ACCOUNTS}) id ON CONFLICT DO NOTHING`;

const together = (length, task) => Promise.all(Array.from({ length }, task));

async function moveMoney(client) {
  const from = Math.floor(Math.random() * ACCOUNTS);
  await client.query(MOVE, [from, -1]);
  await client.query(MOVE, [from + 1, 1]);
}

const contenders = {
  async 'foundation-utils'() {
    const { Pool, withTransaction } = await import('foundation-utils/postgres');
    return { Pool, transfer: (pool) => withTransaction(pool, (tx) => moveMoney(tx.resource)) };
  },

  'pg.Pool': async () => ({
    Pool: pg.Pool,
    async transfer(pool) {
      const client = await pool.connect();
      try {
        await client.query('BEGIN');
        await moveMoney(client);
        await client.query('COMMIT');
      } catch (error) {
        await client.query('ROLLBACK');
        throw error;
      } finally {
        client.release();
      }
    },
  }),
};

/** Samples the wall time for each call. */
export async function querySampler(contender, { work }) {
  const admin = await new pg.Client(OPTIONS).connect();
  await admin.query(SCHEMA);
  await admin.end();
  const { Pool, transfer } = await contenders[contender]();
  const pool = new Pool(OPTIONS);
  const call = work === 'transfer' ? () => transfer(pool) : () => pool.query('SELECT 1');
  const run = async (ms) => {
    let calls = 0;
    const start = performance.now();
    await together(CALLERS, async () => {
      for (; performance.now() < start + ms; calls++) await call();
    });
    return ((performance.now() - start) * 1e6) / calls;
  };
  await run(WARM_UP_MS);
  return () => run(SLICE_MS);
}

/** Samples the wall time of a whole burst, each on a new pool that has two connections open. */
export async function burstSampler(contender) {
  const { Pool } = await contenders[contender]();
  let connectMs;
  class Client extends pg.Client {
    connect(callback) {
      if (!callback) return sleep(connectMs).then(() => super.connect());
      return void setTimeout(() => super.connect(callback), connectMs);
    }
  }
  const sample = async () => {
    const pool = new Pool({ ...OPTIONS, Client });
    connectMs = 0;
    for (const client of await together(2, () => pool.connect())) client.release();
    connectMs = CONNECT_MS;
    const start = performance.now();
    await together(BURST, () => pool.query('SELECT pg_sleep(0.001)'));
    const each = (performance.now() - start) * 1e6;
    await pool.end();
    return each;
  };
  await sample();
  return sample;
}
