// A transaction owns its connection: nothing else can send on it, and it can send nothing later.

import { once } from 'node:events';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { GuardConsumedError, ResourcePool } from 'foundation-utils';
import { transaction } from 'foundation-utils/postgres';
import pg from 'pg';
import { from as copyFrom, to as copyTo } from 'pg-copy-streams';
import Cursor from 'pg-cursor';
import QueryStream from 'pg-query-stream';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { insert, usePostgres } from '../support/postgres.js';

const database = await usePostgres();

function ownPool() {
  const create = () => new pg.Client(database.url).connect();
  const pool = new ResourcePool({ maxSize: 1 }, { create, destroy: (client) => client.end() });
  onTestFinished(() => pool.close());
  return pool;
}

const INSERT = 'INSERT INTO items VALUES (9) RETURNING id';
/** Each way to send a statement, as a promise that fails if the statement does. */
const MANNERS = Object.entries({
  'a promise': (client) => client.query(INSERT),
  'a config': (client) => client.query({ text: INSERT, values: [] }),
  'a callback': (client) => new Promise((_, reject) => client.query(INSERT, reject)),
  'values and a callback': (client) => new Promise((_, reject) => client.query(INSERT, [], reject)),
  'a callback in the config': (client) =>
    new Promise((_, callback) => client.query({ text: INSERT, callback })),
  'a pg.Query': (client) => once(client.query(new pg.Query(INSERT)), 'end'),
  'a cursor': (client) => client.query(new Cursor(INSERT)).read(5),
  'a stream': (client) => client.query(new QueryStream(INSERT)).toArray(),
  'COPY TO': (client) => client.query(copyTo(`COPY (${INSERT}) TO STDOUT`)).toArray(),
  'COPY FROM': (client) =>
    pipeline(Readable.from(['9\n']), client.query(copyFrom('COPY items FROM STDIN'))),
});

describe.each([
  ['postgresPool', () => database.pool({ maxSize: 1 })],
  ["a pool of the user's own", ownPool],
])('on %s', (_, makePool) => {
  test('work that runs on after a throw stores nothing', async () => {
    const pool = makePool();
    let straggler;
    const attempt = async () => {
      await using tx = await transaction(pool);
      const { resource } = tx;
      straggler = insert(resource, 1).then(() => insert(resource, 2));
      await Promise.all([straggler, Promise.reject(new Error('sibling'))]);
    };
    await expect(attempt()).rejects.toThrow('sibling');
    await expect(straggler).rejects.toThrow(GuardConsumedError);
    expect(await database.items()).toEqual([]);
  });

  test('a client kept from an earlier lease cannot commit the next borrower', async () => {
    const pool = makePool();
    const kept = await pool.use((client) => client);
    const tx = await transaction(pool);
    await insert(tx.resource, 1);
    await expect(kept.query('COMMIT')).rejects.toThrow(GuardConsumedError);
    await tx.cleanupNow();
    expect(await database.items()).toEqual([]);
    expect(await pool.use((client) => insert(client, 2).then(() => client))).toBe(kept);
  });

  test.each(MANNERS)(
    '%s works through the view, and is refused after the end',
    async (name, send) => {
      const pool = makePool();
      const bare = await pool.use((client) => client);
      const tx = await transaction(pool);
      const view = tx.resource;
      await expect(send(bare)).rejects.toThrow(GuardConsumedError);
      // The callback forms reject with their `null` error.
      expect(await send(view).catch((error) => error)).not.toBeInstanceOf(Error);
      expect((await view.query('DELETE FROM items')).rowCount, name).toBe(1);
      const committing = tx.commit();
      await expect(send(view)).rejects.toThrow(GuardConsumedError);
      await committing;
      await using next = await transaction(pool);
      await expect(send(view)).rejects.toThrow(GuardConsumedError);
      await next.commit();
      expect(await database.items()).toEqual([]);
    },
  );
});

test('a refused statement that nobody awaits does not end the process', async () => {
  const tx = await transaction(database.pool());
  const view = tx.resource;
  await tx.commit();
  void view.query(INSERT);
  view.query(new pg.Query(INSERT));
  view.query(copyFrom('COPY items FROM STDIN'));
  await sleep(20);
  expect(await database.items()).toEqual([]);
});

test('the view is a pg.Client, and cannot end a later loan', async () => {
  const pool = database.pool({ maxSize: 1 });
  const bare = await pool.use((client) => client);
  const tx = await transaction(pool);
  const view = tx.resource;
  expect(view).toBeInstanceOf(pg.Client);
  expect([view === bare, view.constructor, view.processID]).toEqual([
    false,
    pg.Client,
    bare.processID,
  ]);
  expect([view.escapeLiteral("a'"), view.getTransactionStatus()]).toEqual(["'a'''", 'T']);
  view.tenant = 7;
  await tx.commit();
  await expect(view.end()).rejects.toThrow(GuardConsumedError);
  expect(await pool.use((client) => insert(client, 1).then(() => client.tenant))).toBe(7);
});

test('listeners that were added through the view go with it', async () => {
  const pool = database.pool({ maxSize: 1 });
  const heard = [];
  const notice = (client) => client.query(`DO 'BEGIN RAISE NOTICE ''hello''; END'`);
  const lasting = () => heard.push('bare');
  const bare = await pool.use((client) => client.on('notice', lasting));
  const tx = await transaction(pool);
  const view = tx.resource;
  const methods = ['on', 'addListener', 'prependListener'];
  for (const method of methods) expect(view[method]('notice', () => heard.push(method))).toBe(view);
  view.on('notice', lasting).off('notice', lasting);
  await notice(view);
  expect(heard.splice(0)).toEqual(['prependListener', 'bare', 'on', 'addListener']);
  view
    .once('notice', () => heard.push('once'))
    .prependOnceListener('notice', () => heard.push('once'));
  await tx.commit();
  view.on('notice', () => heard.push('late')).removeListener('notice', lasting);
  await pool.use(notice);
  expect([heard, bare.listenerCount('notice')]).toEqual([['bare'], 1]);
});

test("a user's wrapper of query sees a transaction, and one on the view ends with it", async () => {
  const pool = database.pool({ minSize: 0, maxSize: 1 });
  const seen = [];
  const log = (client, label) => {
    const query = client.query.bind(client);
    client.query = (text) => (seen.push(`${label} ${text}`), query(text));
  };
  pool.on('create', ({ resource }) => log(resource, 'bare'));
  const tx = await transaction(pool);
  log(tx.resource, 'view');
  await tx.resource.query('SELECT 1');
  await tx.commit();
  await pool.use((client) => client.query('SELECT 2'));
  expect(seen).toEqual([
    'bare BEGIN',
    'view SELECT 1',
    'bare SELECT 1',
    'bare COMMIT',
    'bare SELECT 2',
  ]);
});

test('listeners to create, acquire and release may query, and outside the transaction', async () => {
  const pool = database.pool({ minSize: 0, maxSize: 1 });
  const errors = [];
  pool.on('error', (error) => errors.push(error));
  pool.on('create', ({ resource }) => insert(resource, 1).then(() => insert(resource, 2)));
  pool.on('acquire', ({ resource }) => insert(resource, 3));
  pool.on('release', ({ resource }) => insert(resource, 4));
  await (await transaction(pool)).cleanupNow();
  await pool.close();
  expect([await database.items(), errors]).toEqual([[1, 2, 3, 4], []]);
});

test('intoInner gives the bare client, and the view goes on working', async () => {
  const pool = database.pool({ minSize: 0 });
  const bare = await pool.use((client) => client);
  const tx = await transaction(pool);
  const view = tx.resource;
  expect(tx.intoInner()).toBe(bare);
  await insert(view, 1);
  await bare.query('COMMIT');
  await view.end();
  expect(await database.items()).toEqual([1]);
});

test("a user's async wrapper of query, and a spy on it, go on working", async () => {
  const pool = ownPool();
  let spy;
  await pool.use((client) => (spy = vi.spyOn(client, 'query')));
  await (await transaction(pool)).commit();
  const bare = await pool.use((client) => client);
  expect(Reflect.get(bare, 'query')).toHaveBeenLastCalledWith('COMMIT');
  const query = bare.query.bind(bare);
  bare.query = (...args) => sleep(1).then(() => query(...args));
  const tx = await transaction(pool);
  await insert(tx.resource, 1);
  await expect(bare.query('COMMIT')).rejects.toThrow(GuardConsumedError);
  await tx.commit();
  expect([await database.items(), spy.mock.calls.length]).toEqual([[1], 5]);
});
