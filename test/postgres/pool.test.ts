import { once } from 'node:events';
import { inspect } from 'node:util';
import { ResourceCreateError } from 'foundation-utils';
import { postgresPool } from 'foundation-utils/postgres';
import pg from 'pg';
import { expect, test } from 'vitest';
import { eventually, usePostgres } from '../support/postgres.js';
import { startProxy } from '../support/proxy.js';

const database = await usePostgres();
const { login } = database;
const { password } = login;
const pid = (pool) => pool.use((client) => client.processID);

test('a URL and a pg.ClientConfig both give pg clients', async () => {
  const hidden = Object.defineProperty({ ...login }, 'password', { enumerable: false });
  for (const connection of [database.url, login, hidden]) {
    using lease = await database.pool({}, connection).acquire();
    expect(lease.resource).toBeInstanceOf(pg.Client);
    expect((await lease.resource.query('SELECT 1 AS one')).rows).toEqual([{ one: 1 }]);
  }
});

test('a bad argument is named, and never quoted', () => {
  expect(() => postgresPool(undefined)).toThrow('connection must be a URL or a pg.ClientConfig');
  expect(() => postgresPool('')).toThrow('The connection URL is empty');
  expect(() => postgresPool(database.url, { max: 5 })).toThrow('Unknown option "max"');
  expect(() => postgresPool({ ...login, max: 5 })).toThrow('option of pg.Pool; give maxSize');
  expect(() => postgresPool(login, database.url)).toThrow(/must be an object, got string$/);
});

test('a refused password is a ResourceCreateError that does not hold it', async () => {
  const url = database.url.replace(password, 'wrong-secret');
  const error = await database
    .pool({}, url)
    .acquire({ timeoutMs: 1000 })
    .catch((e) => e);
  expect(error).toBeInstanceOf(ResourceCreateError);
  expect(error.cause).toMatchObject({ code: '28P01' });
  expect(inspect(error, { depth: 9 })).not.toContain('wrong-secret');
});

test('a login that fails on our side leaves no socket open', async () => {
  const sockets = [];
  const { Socket } = await import('node:net');
  const stream = () => sockets[sockets.push(new Socket()) - 1];
  const connection = { ...login, stream, password: () => Promise.reject(new Error('no token')) };
  const error = await database
    .pool({ minSize: 0 }, connection)
    .acquire()
    .catch((e) => e);
  expect(error.cause.message).toBe('no token');
  expect(sockets.map(({ destroyed }) => destroyed)).toEqual([true, true, true]);
});

test('a connect that times out is cut off', async () => {
  const proxy = await startProxy(database);
  proxy.silence();
  const pool = database.pool({ minSize: 0, createTimeoutMs: 50, createAttempts: 1 }, proxy.url);
  const errors = [];
  pool.on('error', (error) => errors.push(error.name));
  await expect(pool.acquire()).rejects.toMatchObject({ cause: { name: 'HookTimeoutError' } });
  proxy.resume();
  await eventually(database.states).toEqual([]);
  expect(errors).toEqual(['HookTimeoutError']);
});

test('an idle connection that is killed is reported, dropped and replaced', async () => {
  const pool = database.pool();
  const errors = [];
  pool.on('error', (error) => errors.push(error.code));
  const first = await pid(pool);
  await database.killAll();
  await eventually(() => pool.stats()).toMatchObject({ destroyed: 1, availableResources: 1 });
  expect(await pid(pool)).not.toBe(first);
  expect(errors).toContain('57P01');
});

test.each([
  [
    'is killed during a query',
    (client) => client.query('SELECT pg_terminate_backend(pg_backend_pid())').catch(() => {}),
  ],
  [
    'is killed between queries',
    (client) => Promise.all([once(client, 'error'), database.killAll()]),
  ],
  ['is ended by its holder', (client) => client.end()],
  ['is being ended by its holder', (client) => void client.end()],
])('a lent connection that %s is not lent again', async (_, harm) => {
  const pool = database.pool({ maxSize: 1 });
  await pool.use(harm);
  expect((await pool.use((client) => client.query('SELECT 1'))).rowCount).toBe(1);
  expect(pool.stats()).toMatchObject({ created: 2, destroyed: 1 });
});

test.each([
  ['an open transaction', (client) => client.query('BEGIN; INSERT INTO items VALUES (1)')],
  ['a failed transaction', (client) => client.query('BEGIN; SELECT 1 / 0').catch(() => {})],
  ['a BEGIN in flight', (client) => void client.query('BEGIN; INSERT INTO items VALUES (1)')],
])('a connection returned with %s is clean for the next borrower', async (_, leave) => {
  const pool = database.pool({ maxSize: 1 });
  await pool.use(leave);
  await pool.use((client) => client.query('INSERT INTO items VALUES (2)'));
  expect(await database.items()).toEqual([2]);
  expect(pool.stats().created).toBe(1);
});

test('a connection returned with a query that runs on is destroyed, and the query stopped', async () => {
  const pool = database.pool({ minSize: 0, validateTimeoutMs: 50 });
  let query;
  await pool.use((client) => void (query = client.query('SELECT pg_sleep(600)').catch((e) => e)));
  expect((await query).code).toBe('57014');
  await eventually(database.states).toEqual([]);
});

test('a discard does not run the statements queued behind the one that it cancels', async () => {
  const pool = database.pool({ minSize: 0 });
  const errors = [];
  pool.on('error', (error) => errors.push(error));
  const lease = await pool.acquire();
  const texts = ['SELECT pg_sleep(600)', 'INSERT INTO items VALUES (1)'];
  const outcomes = Promise.allSettled(texts.map((text) => lease.resource.query(text)));
  lease.discard();
  expect((await outcomes).map(({ status }) => status)).toEqual(['rejected', 'rejected']);
  await pool.close();
  expect([await database.items(), errors]).toEqual([[], []]);
});

test('a close cancels the query of a holder at its deadline, also over a Unix socket', async () => {
  const [folder] = await database.column('SHOW unix_socket_directories');
  const pool = postgresPool({ ...login, host: folder });
  const query = (await pool.acquire()).resource.query('SELECT pg_sleep(600)').catch((e) => e);
  expect(await pool.close({ timeoutMs: 0 })).toEqual({ forced: 1 });
  expect((await query).code).toBe('57014');
  await eventually(database.states).toEqual([]);
});

test('a clean return costs no round trip, and validation waits for idleness', async () => {
  const proxy = await startProxy(database);
  const statements = () => proxy.sent.join().match(/SELECT \d|ROLLBACK/g);
  const busy = database.pool({ validateAfterIdleMs: 60_000 }, proxy.url);
  for (let i = 0; i < 3; i++) await busy.use((client) => client.query('SELECT 7'));
  expect(statements()).toEqual(Array(3).fill('SELECT 7'));

  proxy.sent.length = 0;
  const idle = database.pool({}, proxy.url);
  await pid(idle);
  await new Promise((resolve) => setTimeout(resolve, 510));
  await pid(idle);
  expect(statements()).toEqual(['SELECT 1']);
});
