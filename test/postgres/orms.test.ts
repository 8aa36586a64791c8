// Libraries that were written for pg.Pool, on `Pool`.

import { setTimeout as sleep } from 'node:timers/promises';
import { PrismaPg } from '@prisma/adapter-pg';
import { sql as drizzleSql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { integer, pgTable } from 'drizzle-orm/pg-core';
import { Pool, transaction, withTransaction } from 'foundation-utils/postgres';
import knex from 'knex';
import { Kysely, PostgresDialect, sql } from 'kysely';
import Cursor from 'pg-cursor';
import { describe, expect, onTestFinished, test } from 'vitest';
import { eventually, failure, usePostgres } from '../support/postgres.js';

const database = await usePostgres();
const items = pgTable('items', { id: integer() });
const range = (length) => Array.from({ length }, (_, i) => i);

/** A pool that must have nothing lent when its test ends, and nothing open after that. */
function open(max = 4) {
  const pool = new Pool({ connectionString: database.url, max });
  onTestFinished(async () => {
    await eventually(() => pool.resources.stats().activeResources).toBe(0);
    await pool.end();
    expect(await database.states()).toEqual([]);
  });
  return pool;
}

const kysely = (pool, rest = {}) => new Kysely({ dialect: new PostgresDialect({ pool, ...rest }) });
const knexOn = (connectionPool) => knex({ client: 'pg', connectionPool, log: { warn() {} } });

/** For each library, how it runs `work(run)` in a transaction, where `run` sends SQL. */
const LIBRARIES = {
  Kysely(pool) {
    const db = kysely(pool);
    return (work) => db.transaction().execute((tx) => work((text) => sql.raw(text).execute(tx)));
  },
  Drizzle(pool) {
    const db = drizzle(pool);
    return (work) => db.transaction((tx) => work((text) => tx.execute(drizzleSql.raw(text))));
  },
  Knex(pool) {
    const db = knexOn(pool);
    return (work) => db.transaction((tx) => work((text) => tx.raw(text)));
  },
  // Prisma's engine sends the closing statement, and then tells the adapter.
  async Prisma(pool) {
    const adapter = await new PrismaPg(pool).connect();
    expect(adapter.underlyingDriver()).toBe(pool);
    return async (work) => {
      const tx = await adapter.startTransaction();
      const run = (text) => tx.executeRaw({ sql: text, args: [], argTypes: [] });
      try {
        await work(run);
        await run('COMMIT');
      } catch (error) {
        await run('ROLLBACK').catch(() => {});
        await tx.rollback();
        throw error;
      }
      await tx.commit();
    };
  },
};

describe.each(Object.entries(LIBRARIES))('%s', (_, connect) => {
  test('of concurrent transactions, the half that throw leave nothing', async () => {
    const inTransaction = await connect(open());
    const attempt = (id) =>
      inTransaction(async (run) => {
        await run(`INSERT INTO items VALUES (${id})`);
        await run(`INSERT INTO items VALUES (${100 + id})`);
        if (id % 2 === 1) throw new Error('odd');
      });
    await Promise.allSettled(range(40).map(attempt));
    const even = range(20).map((i) => 2 * i);
    expect(await database.items()).toEqual([...even, ...even.map((id) => 100 + id)]);
  });

  test.each(['during', 'between'])(
    'a backend that is killed %s statements fails its own transaction alone',
    async (when) => {
      const inTransaction = await connect(open());
      const attempt = (id) =>
        inTransaction(async (run) => {
          await run(`INSERT INTO items VALUES (${id})`);
          if (id === 2 && when === 'during')
            await run('SELECT pg_terminate_backend(pg_backend_pid())');
          if (id === 2) {
            await run(`SET LOCAL application_name = 'victim'`);
            await database.column(
              `SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE application_name = 'victim'`,
            );
            await sleep(20);
          }
          await run('SELECT 1');
        });
      const outcomes = await Promise.allSettled(range(12).map(attempt));
      expect(range(12).filter((id) => outcomes[id].status === 'rejected')).toEqual([2]);
      expect(await database.items()).toEqual(range(12).filter((id) => id !== 2));
    },
  );
});

test('Kysely streams, also in part, and is told of each connection once', async () => {
  let connections = 0;
  const pool = open(2);
  // Otherwise the first connection may serve every read before the second has opened.
  for (const client of await Promise.all([pool.connect(), pool.connect()])) client.release();
  const db = kysely(pool, { cursor: Cursor, onCreateConnection: () => connections++ });
  await db
    .insertInto('items')
    .values(range(100).map((id) => ({ id })))
    .execute();
  const read = async (limit) => {
    let count = 0;
    for await (const _ of db.selectFrom('items').selectAll().stream(7))
      if (++count === limit) break;
    return count;
  };
  expect(await Promise.all([10, Infinity, 20, Infinity].map(read))).toEqual([10, 100, 20, 100]);
  expect(connections).toBe(2);
});

test("Knex's second release of a stream does not end the transaction that came next", async () => {
  const db = knexOn(open(1));
  const stream = db.raw('SELECT generate_series(1, 5)').stream();
  // The stream's rows are buffered, so its connection is released before they are read.
  const outcome = db.transaction(async (tx) => {
    await tx('items').insert({ id: 1 });
    expect(await stream.toArray()).toHaveLength(5);
    await sleep(50);
    await tx('items').insert({ id: 2 });
  });
  await outcome;
  expect(await database.items()).toEqual([1, 2]);
});

test('Knex gives up a stream midway, and the pool serves on', async () => {
  const db = knexOn(open(1));
  for await (const _ of db.raw('SELECT generate_series(1, 100000)').stream()) break;
  await db('items').insert({ id: 1 });
  expect(await database.items()).toEqual([1]);
});

test("Drizzle runs on a transaction's view, and its wrapped conflicts are retried", async () => {
  const pool = open();
  let late;
  {
    await using tx = await transaction(pool);
    late = drizzle(tx.resource);
    await late.insert(items).values({ id: 1 });
  }
  expect((await failure(late.insert(items).values({ id: 2 }))).cause.code).toBe(
    'ERR_GUARD_CONSUMED',
  );
  let runs = 0;
  const work = async (tx) => {
    const db = drizzle(tx.resource);
    await db.insert(items).values({ id: 3 });
    if (runs++ === 0) await db.execute(`DO $$ BEGIN RAISE SQLSTATE '40001'; END $$`);
  };
  await withTransaction(pool, work, { attempts: 2 });
  expect(await database.items()).toEqual([3]);
});
