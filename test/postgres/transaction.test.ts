import { once } from 'node:events';
import { GuardConsumedError, ResourcePool, StatedGuard, trackGuards } from 'foundation-utils';
import {
  CommitUnknownError,
  transaction,
  TransactionRolledBackError,
} from 'foundation-utils/postgres';
import pg from 'pg';
import { expect, test } from 'vitest';
import { eventually, usePostgres } from '../support/postgres.js';
import { startProxy } from '../support/proxy.js';

const database = await usePostgres();

async function inserting(pool, id, options = {}) {
  const tx = await transaction(pool, options);
  await tx.resource.query('INSERT INTO items VALUES ($1)', [id]);
  return tx;
}

test('it rolls back unless its state is commit when the scope ends', async () => {
  const pool = database.pool({ maxSize: 1 });
  {
    await using tx = await inserting(pool, 1);
    expect(tx).toBeInstanceOf(StatedGuard);
    expect(tx.state).toBe('rollback');
    expect(() => tx.setState('comit')).toThrow(RangeError);
    expect(() => (tx.resource = undefined)).toThrow(TypeError);
  }
  const failing = async () => {
    await using _tx = await inserting(pool, 2);
    throw new Error('midway');
  };
  await expect(failing()).rejects.toThrow('midway');
  {
    await using tx = await inserting(pool, 3);
    tx.setState('commit');
    expect(await database.items()).toEqual([]);
  }
  expect(await database.items()).toEqual([3]);
  expect(pool.stats()).toMatchObject({ created: 1, availableResources: 1 });
});

test('commit commits now, returns the connection and ends the guard', async () => {
  const pool = database.pool();
  await using tx = await inserting(pool, 1);
  await tx.commit();
  expect(await database.items()).toEqual([1]);
  expect(pool.stats().activeResources).toBe(0);
  expect(() => tx.resource).toThrow(GuardConsumedError);
  await expect(tx.commit()).rejects.toThrow(GuardConsumedError);
});

test.each([
  [{ isolation: 'serializable', readOnly: true }, 'serializable', 'on'],
  [{ isolation: 'REPEATABLE READ', readOnly: false }, 'repeatable read', 'off'],
  [{ readOnly: true }, 'read committed', 'on'],
])('the options %o reach the server', async (options, ...expected) => {
  await using tx = await transaction(database.pool(), options);
  const text = `SELECT current_setting('transaction_isolation'), current_setting('transaction_read_only')`;
  expect((await tx.resource.query({ text, rowMode: 'array' })).rows).toEqual([expected]);
});

test('bad input is a rejection that borrows nothing', async () => {
  const pool = database.pool();
  const isolation = 'serializable; DROP TABLE items';
  await expect(transaction(pool, { isolation })).rejects.toThrow('isolation must be one of');
  await expect(transaction(pool, { isolation: 1 })).rejects.toThrow('isolation must be a string');
  await expect(transaction(pool, { readOnly: 'yes' })).rejects.toThrow('readOnly');
  await expect(transaction(pool, { readonly: true })).rejects.toThrow('Unknown option "readonly"');
  await expect(transaction({})).rejects.toThrow('pool must be a ResourcePool');
  expect(pool.stats().acquired).toBe(0);
});

test('a commit that the server turns into a rollback is an error', async () => {
  const pool = database.pool();
  const tx = await inserting(pool, 1);
  await tx.resource.query('SELECT 1 / 0').catch(() => {});
  await expect(tx.commit()).rejects.toThrow(TransactionRolledBackError);
  expect(await database.items()).toEqual([]);
  expect(pool.stats().destroyed).toBe(0);
});

test('a commit that the server refuses gives the error of the server', async () => {
  const pool = database.pool();
  const tx = await inserting(pool, 1);
  await tx.resource.query(`CREATE TEMP TABLE later (id int UNIQUE DEFERRABLE INITIALLY DEFERRED);
    INSERT INTO later VALUES (1), (1)`);
  await expect(tx.commit()).rejects.toMatchObject({ code: '23505' });
  expect(await database.items()).toEqual([]);
});

test.each([true, false])(
  "a commit after the holder's own ROLLBACK (awaited: %s) is not reported as one",
  async (awaited) => {
    const tx = await inserting(database.pool(), 1);
    const ended = tx.resource.query('ROLLBACK');
    if (awaited) await ended;
    await expect(tx.commit()).rejects.toThrow(CommitUnknownError);
  },
);

test('a commit behind a statement that is still running commits both', async () => {
  const tx = await transaction(database.pool());
  await Promise.all([tx.resource.query('INSERT INTO items VALUES (1)'), tx.commit()]);
  expect(await database.items()).toEqual([1]);
});

test('on a lost connection a commit is a known rollback, and a rollback is quiet', async () => {
  const pool = database.pool();
  const [first, second] = [await inserting(pool, 1), await inserting(pool, 2)];
  const noticed = [first, second].map((tx) => once(tx.resource, 'error'));
  await Promise.all([...noticed, database.killAll()]);
  await expect(first.commit()).rejects.toMatchObject({ code: 'ERR_TRANSACTION_ROLLED_BACK' });
  await second.cleanupNow();
  expect(await database.items()).toEqual([]);
});

test('a commit cut off before its reply says that the outcome is unknown', async () => {
  const proxy = await startProxy(database);
  const tx = await inserting(database.pool({}, proxy.url), 1);
  void proxy.silenceAfter('COMMIT');
  const outcome = tx.commit().catch((error) => error);
  await eventually(database.items).toEqual([1]);
  proxy.cut();
  expect(await outcome).toBeInstanceOf(CommitUnknownError);
  expect((await outcome).message).toMatch(/outcome .* unknown/);
});

test('a backend that is killed during its commit leaves the outcome unknown', async () => {
  const tx = await transaction(database.pool());
  await tx.resource.query(`CREATE FUNCTION pg_temp.die() RETURNS trigger LANGUAGE plpgsql AS
      'BEGIN PERFORM pg_terminate_backend(pg_backend_pid()), pg_sleep(60); RETURN NULL; END';
    CREATE CONSTRAINT TRIGGER die AFTER INSERT ON items DEFERRABLE INITIALLY DEFERRED
      FOR EACH ROW EXECUTE FUNCTION pg_temp.die();
    INSERT INTO items VALUES (1)`);
  const expected = { code: 'ERR_COMMIT_UNKNOWN', cause: { code: '57P01' } };
  await expect(tx.commit()).rejects.toMatchObject(expected);
});

test('a rollback that gets no reply costs the connection, and does not hang the scope', async () => {
  const proxy = await startProxy(database);
  const pool = database.pool({ minSize: 0, validateTimeoutMs: 50 }, proxy.url);
  const errors = [];
  pool.on('error', (error) => errors.push(error.name));
  const tx = await inserting(pool, 1);
  proxy.silence();
  await tx.cleanupNow();
  expect(pool.stats()).toMatchObject({ activeResources: 0, destroyed: 1 });
  expect(errors).toEqual(['HookTimeoutError']);
  await pool.close();
  proxy.cut();
});

const plainPool = (url) =>
  new ResourcePool(
    { maxSize: 1 },
    { create: () => new pg.Client(url).connect(), destroy: (client) => client.end() },
  );

test.each([
  ['postgresPool', (url) => database.pool({ maxSize: 1 }, url)],
  ['a pool that does not reset', plainPool],
])('an abort between BEGIN and its reply leaves no open transaction in %s', async (_, makePool) => {
  const proxy = await startProxy(database);
  await using pool = makePool(proxy.url);
  const controller = new AbortController();
  void proxy.silenceAfter('BEGIN').then(() => controller.abort('gone'));
  await expect(transaction(pool, { signal: controller.signal })).rejects.toBe('gone');
  proxy.resume();
  await pool.use((client) => client.query('INSERT INTO items VALUES (1)'));
  expect(await database.items()).toEqual([1]);
  await eventually(database.states).toEqual(['idle']);
});

test('the timeout covers a BEGIN that gets no reply', async () => {
  const proxy = await startProxy(database);
  const pool = database.pool({}, proxy.url);
  await pool.ready();
  proxy.silence();
  const expected = { name: 'AcquireTimeoutError', waitingFor: 'reply' };
  await expect(transaction(pool, { timeoutMs: 20 })).rejects.toMatchObject(expected);
  proxy.resume();
});

test('a forgotten transaction is listed once, and intoInner frees its place', async () => {
  const pool = database.pool({ minSize: 0 });
  using tracker = trackGuards();
  const tx = await inserting(pool, 1);
  expect(tracker.open()).toEqual([{ stack: expect.stringContaining('inserting') }]);
  const client = tx.intoInner();
  expect([tracker.open(), pool.stats().totalResources]).toEqual([[], 0]);
  await client.query('COMMIT');
  await client.end();
  expect(await database.items()).toEqual([1]);
});
