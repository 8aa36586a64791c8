// Real queries from 100 callers over 10 connections. Each pool has its 30 s acquire timeout on.

import pg from 'pg';

const CALLERS = 100;
/** At a few thousand calls a second, the compiler takes this long to finish with either pool. */
const WARM_UP_MS = 4000;
const SLICE_MS = 400;
const ACCOUNTS = 10_000;
const MOVE = 'UPDATE accounts SET balance = balance + $2 WHERE id = $1';

const SCHEMA = `CREATE TABLE IF NOT EXISTS accounts (id int PRIMARY KEY, balance int);
  INSERT INTO accounts SELECT id, 0 FROM generate_series(0, ${ACCOUNTS}) id ON CONFLICT DO NOTHING`;

async function moveMoney(client) {
  const from = Math.floor(Math.random() * ACCOUNTS);
  await client.query(MOVE, [from, -1]);
  await client.query(MOVE, [from + 1, 1]);
}

const contenders = {
  async 'foundation-utils'(url) {
    const { postgresPool, transaction } = await import('foundation-utils/postgres');
    const pool = postgresPool(url, { maxSize: 10, acquireTimeoutMs: 30_000 });
    return {
      async select() {
        const lease = await pool.acquire();
        await lease.resource.query('SELECT 1');
        lease[Symbol.dispose]();
      },
      async transfer() {
        const tx = await transaction(pool);
        await moveMoney(tx.resource);
        await tx.commit();
      },
    };
  },

  async 'pg-pool'(url) {
    const pool = new pg.Pool({ connectionString: url, max: 10, connectionTimeoutMillis: 30_000 });
    return {
      async select() {
        const client = await pool.connect();
        await client.query('SELECT 1');
        client.release();
      },
      async transfer() {
        const client = await pool.connect();
        await client.query('BEGIN');
        await moveMoney(client);
        await client.query('COMMIT');
        client.release();
      },
    };
  },
};

/** Samples the wall time for each call, and the 99th percentile of a call's latency. */
export async function querySampler(contender, { work }) {
  const url = process.env.BENCH_DATABASE_URL;
  const admin = await new pg.Client(url).connect();
  await admin.query(SCHEMA);
  await admin.end();
  const call = (await contenders[contender](url))[work];
  const run = async (ms) => {
    const latencies = [];
    const begin = performance.now();
    const caller = async () => {
      for (let start = begin; start < begin + ms;) {
        await call();
        const end = performance.now();
        latencies.push(end - start);
        start = end;
      }
    };
    await Promise.all(Array.from({ length: CALLERS }, caller));
    const each = ((performance.now() - begin) * 1e6) / latencies.length;
    latencies.sort((a, b) => a - b);
    return { each, p99: latencies[Math.floor(latencies.length * 0.99)] * 1e6 };
  };
  await run(WARM_UP_MS);
  return () => run(SLICE_MS);
}
