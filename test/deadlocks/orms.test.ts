import { sql as drizzleSql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { DeadlockError, detectDeadlocks } from 'foundation-utils';
import { AdvisoryLock, Pool, transaction, withTransaction } from 'foundation-utils/postgres';
import makeKnex from 'knex';
import { Kysely, PostgresDialect, sql } from 'kysely';
import { beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { callerOf } from '../support/callers.js';
import { usePostgres } from '../support/postgres.js';
import { sleep } from './support.js';

const server = await usePostgres();

beforeEach(() => {
  const detector = detectDeadlocks({ afterMs: 20 });
  return () => detector.cleanupNow();
});

function poolOf(max) {
  const pool = new Pool({ connectionString: server.url, max });
  onTestFinished(() => pool.end());
  return pool;
}

/** Commits a transaction that was started by hand if `work` resolves, and else rolls it back. */
async function finish(work, commit, rollback) {
  try {
    await work();
  } catch (error) {
    await rollback();
    throw error;
  }
  await commit();
}

const kyselyOn = (pool) => new Kysely({ dialect: new PostgresDialect({ pool }) });
const knexOn = (pool) => makeKnex({ client: 'pg', connectionPool: pool, log: { warn() {} } });
const INSERT = (id) => `INSERT INTO items VALUES (${id})`;

/** How each library opens a database on a pool, runs a transaction, and inserts a row. */
const kysely = { open: kyselyOn, insert: (db, id) => sql.raw(INSERT(id)).execute(db) };
const knex = { open: knexOn, insert: (db, id) => db('items').insert({ id }) };
const LIBRARIES = Object.entries({
  Kysely: { ...kysely, inTransaction: (db, work) => db.transaction().execute(work) },
  'Kysely, started by hand': {
    ...kysely,
    async inTransaction(db, work) {
      const tx = await db.startTransaction().execute();
      await finish(
        () => work(tx),
        () => tx.commit().execute(),
        () => tx.rollback().execute(),
      );
    },
  },
  Drizzle: {
    open: (pool) => drizzle(pool),
    insert: (db, id) => db.execute(drizzleSql.raw(INSERT(id))),
    inTransaction: (db, work) => db.transaction(work),
  },
  Knex: { ...knex, inTransaction: (db, work) => db.transaction(work) },
  'Knex, started by hand': {
    ...knex,
    async inTransaction(db, work) {
      const tx = await db.transaction();
      await finish(
        () => work(tx),
        () => tx.commit(),
        () => tx.rollback(),
      );
    },
  },
  withTransaction: {
    open: (pool) => pool,
    insert: (db, id) => (db.resource ?? db).query(INSERT(id)),
    inTransaction: withTransaction,
  },
});

describe.each(LIBRARIES)('%s', (_name, library) => {
  const { open, insert } = library;

  it('db written for tx is found, at the lines of the user, and rolled back', async () => {
    const db = open(poolOf(1));
    async function saveOrder(tx) {
      await insert(tx, 1);
      await insert(db, 2);
    }
    async function placeOrder() {
      await library.inTransaction(db, saveOrder);
    }
    // The first waits for a new connection, and the second finds it idle.
    for (const _round of [1, 2]) {
      const error = await callerOf(placeOrder);
      const deadlock = error.cause ?? error;
      expect(deadlock).toBeInstanceOf(DeadlockError);
      expect(deadlock.message).toMatch(/taken[^]*placeOrder[^]*waits for[^]*saveOrder/);
    }
    await insert(db, 3);
    expect(await server.items()).toEqual([3]);
  });

  it('slow transactions that queue for a connection are left alone', async () => {
    const db = open(poolOf(2));
    const task = async (id) => {
      await library.inTransaction(db, async (tx) => {
        await insert(tx, id);
        await sleep(80);
      });
      await insert(db, id + 10);
    };
    await Promise.all([1, 2, 3, 4, 5].map(task));
    expect(await server.items()).toHaveLength(10);
  });
});

it('of nested transactions that fill the pool, one is rejected and the rest commit', async () => {
  const pool = server.pool({ maxSize: 3 });
  const begun = [];
  const task = async (id) => {
    await using outer = await transaction(pool);
    begun.push(id);
    while (begun.length < 3) await sleep(5);
    await withTransaction(pool, (inner) => inner.resource.query(INSERT(id)));
    await outer.commit();
  };
  const errors = await Promise.all([1, 2, 3].map((id) => callerOf(() => task(id))));
  expect(errors.filter(Boolean)).toEqual([expect.any(DeadlockError)]);
  expect(await server.items()).toHaveLength(2);
});

it('a checkout nested in the callback of connect is found', async () => {
  const pool = poolOf(1);
  const error = await new Promise((resolve) =>
    pool.connect((_error, _client, done) => pool.connect((failure) => (done(), resolve(failure)))),
  );
  expect(error).toBeInstanceOf(DeadlockError);
});

it('an advisory lock is found to hold both its key and a connection', async () => {
  const pool = server.pool({ maxSize: 1 });
  const lock = new AdvisoryLock(pool, 'report');
  await expect(lock.withLock(() => lock.lock())).rejects.toThrow(DeadlockError);
  await expect(lock.withLock(() => transaction(pool))).rejects.toThrow(DeadlockError);
});
