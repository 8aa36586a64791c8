import { sql as drizzleSql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { DeadlockError, defer, detectDeadlocks } from 'foundation-utils';
import { AdvisoryLock, Pool, transaction, withTransaction } from 'foundation-utils/postgres';
import makeKnex from 'knex';
import { Kysely, PostgresDialect, sql } from 'kysely';
import pg from 'pg';
import { DataSource, EntitySchema } from 'typeorm';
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
const Item = new EntitySchema({ name: 'items', columns: { id: { type: 'int', primary: true } } });
function typeOrmOn(pool, options = { entities: [Item] }) {
  // TypeORM makes its own pool, so it is given a constructor that returns ours.
  function GivenPool() {
    return pool;
  }
  return new DataSource({
    type: 'postgres',
    driver: { ...pg, Pool: GivenPool },
    ...options,
  }).initialize();
}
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
  TypeORM: {
    open: typeOrmOn,
    insert: (db, id) => db.query(INSERT(id)),
    inTransaction: (db, work) => db.transaction(work),
  },
  'TypeORM, through a repository': {
    open: typeOrmOn,
    insert: (db, id) => db.getRepository(Item).save({ id }),
    inTransaction: (db, work) => db.transaction(work),
  },
  'TypeORM, started by hand': {
    open: typeOrmOn,
    insert: (db, id) => db.manager.save(Item, { id }),
    async inTransaction(db, work) {
      const runner = db.createQueryRunner();
      await using _runner = defer(() => runner.release());
      await runner.startTransaction();
      await finish(
        () => work(runner),
        () => runner.commitTransaction(),
        () => runner.rollbackTransaction(),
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
    const db = await open(poolOf(1));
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
    const db = await open(poolOf(2));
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

describe('TypeORM, where no async function of the user is waiting', () => {
  const columns = { id: { type: 'int', primary: true, generated: true } };
  const tags = { type: 'many-to-many', target: 'tags', joinTable: true, cascade: true };
  const Post = new EntitySchema({ name: 'posts', columns, relations: { tags } });
  const Tag = new EntitySchema({ name: 'tags', columns });
  const newPosts = () => Array.from({ length: 30 }, () => ({ tags: [{}] }));

  it.each([
    ['many awaits', (posts) => posts.save(newPosts(), { chunk: 2 })],
    [
      'a deep stack',
      (posts) =>
        posts.find({ relations: { tags: true }, relationLoadStrategy: 'query', cache: true }),
    ],
  ])("shows the user's line behind %s", async (_name, query) => {
    const db = await typeOrmOn(poolOf(1), {
      entities: [Post, Tag],
      synchronize: true,
      cache: true,
    });
    const loadOrSave = () => query(db.getRepository(Post));
    const placeOrder = () => db.transaction(loadOrSave);
    const error = await new Promise((resolve) => setImmediate(() => placeOrder().catch(resolve)));
    expect(error.message).toMatch(/taken[^]*placeOrder[^]*waits for[^]*loadOrSave/);
  });
});
