// The same PostgreSQL work in each contender's idiom. Each has at most 10 connections, keeps them
// open while they are idle, and prepares its statements.

import pg from 'pg';

export const CONNECTIONS = 10;
export const ACCOUNTS = 10_000;

const READ = { name: 'read', text: 'SELECT balance FROM accounts WHERE id = $1' };
const MOVE = { name: 'move', text: 'UPDATE accounts SET balance = balance + $2 WHERE id = $1' };

const anyAccount = () => Math.floor(Math.random() * ACCOUNTS);

/** Runs the two updates of a transfer: one after the other, or with `pipeline` both at once. */
async function moveMoney(move, pipeline) {
  const from = anyAccount();
  if (pipeline) return Promise.all([move(from, -1), move(from + 1, 1)]);
  await move(from, -1);
  return move(from + 1, 1);
}

const moveOn = (client) => (id, amount) => client.query({ ...MOVE, values: [id, amount] });

/** `Pool` and pg.Pool get the same options, and differ only in how they run a transaction. */
function onPg(Pool, url, pipeline, transact) {
  const pool = new Pool({
    connectionString: url,
    max: CONNECTIONS,
    connectionTimeoutMillis: 30_000,
    idleTimeoutMillis: 0,
    pipeline,
  });
  return {
    read: () => pool.query({ ...READ, values: [anyAccount()] }),
    sleep: () => pool.query({ name: 'sleep', text: 'SELECT pg_sleep(0.001)' }),
    transfer: () => transact(pool, (client) => moveMoney(moveOn(client), pipeline)),
    end: () => pool.end(),
  };
}

/** Each gives a function that makes a pool, as `{ read, sleep, transfer, end }`. */
export const drivers = {
  async 'foundation-utils'({ lazyBegin = false, pipeline = false }) {
    const { Pool, withTransaction } = await import('foundation-utils/postgres');
    const transact = (pool, work) =>
      withTransaction(pool, (tx) => work(tx.resource), { lazyBegin });
    return (url) => onPg(Pool, url, pipeline, transact);
  },

  async 'pg.Pool'({ pipeline = false }) {
    const transact = async (pool, work) => {
      const client = await pool.connect();
      try {
        await client.query('BEGIN');
        await work(client);
        await client.query('COMMIT');
      } catch (error) {
        await client.query('ROLLBACK');
        throw error;
      } finally {
        client.release();
      }
    };
    return (url) => onPg(pg.Pool, url, pipeline, transact);
  },

  async 'postgres.js'({ pipeline = false }) {
    const { default: postgres } = await import('postgres');
    const moveIn = (tx) => (id, amount) =>
      tx`UPDATE accounts SET balance = balance + ${amount} WHERE id = ${id}`;
    return (url) => {
      // Fetching the array types would cost each new connection a round trip, and none is used here.
      const sql = postgres(url, { max: CONNECTIONS, fetch_types: false });
      return {
        read: () => sql`SELECT balance FROM accounts WHERE id = ${anyAccount()}`,
        sleep: () => sql`SELECT pg_sleep(0.001)`,
        transfer: () => sql.begin((tx) => moveMoney(moveIn(tx), pipeline)),
        end: () => sql.end(),
      };
    };
  },
};
