// `Pool` with the real tools that programs use around pg.Pool.

import { drizzle } from 'drizzle-orm/node-postgres';
import { Pool, withTransaction } from 'foundation-utils/postgres';
import pg from 'pg';
import { newDb } from 'pg-mem';
import { expect, test } from 'vitest';
import { poolsOn } from '../support/drop-in.js';
import { failure, usePostgres } from '../support/postgres.js';
import { startNode } from '../support/program.js';
import { startProxy } from '../support/proxy.js';

const database = await usePostgres();
const open = poolsOn(database);

test('OpenTelemetry gives the same spans and metrics as on pg.Pool', async () => {
  const traced = async (module) => {
    const program = ['test/postgres/programs/traced.cjs', module, database.url];
    const { code, output } = await startNode(['--no-warnings', ...program]).ended;
    expect(code, output).toBe(0);
    return JSON.parse(output);
  };
  const theirs = await traced('pg');
  expect(theirs.spans.map(({ path }) => path)).toContain('first > pg-pool.connect > pg.connect');
  expect(theirs.readings['one still waits']).toContainEqual([
    'db.client.connection.pending_requests',
    expect.anything(),
    1,
  ]);
  expect(await traced('foundation-utils/postgres')).toEqual(theirs);
});

test('pg-mem’s Client gives the same results as on pg.Pool', async () => {
  const run = async (Class) => {
    const pool = new Class({ Client: newDb().adapters.createPg().Client, max: 2 });
    await pool.query('CREATE TABLE items (id int PRIMARY KEY)');
    const insert = (id) => pool.query('INSERT INTO items VALUES ($1)', [id]);
    const outcomes = await Promise.allSettled([1, 2, 2, 3].map(insert));
    const client = await pool.connect();
    const { rows } = await client.query('SELECT id FROM items ORDER BY id');
    client.release();
    await pool.end();
    return [outcomes.map(({ status }) => status), rows, pool.totalCount];
  };
  const theirs = await run(pg.Pool);
  expect(theirs[1]).toEqual([{ id: 1 }, { id: 2 }, { id: 3 }]);
  expect(await run(Pool)).toEqual(theirs);
});

test('pg-mem’s Client takes a transaction and a ping', async () => {
  const pool = open({ Client: newDb().adapters.createPg().Client, validateAfterIdleMs: 0 });
  await pool.query('CREATE TABLE items (id int)');
  await withTransaction(pool, (tx) => tx.resource.query('INSERT INTO items VALUES (1)'));
  await expect(withTransaction(pool, (tx) => tx.resource.query('nonsense'))).rejects.toThrow();
  expect((await pool.query('SELECT id FROM items')).rows).toEqual([{ id: 1 }]);
  expect(pool.resources.stats().created).toBe(1);
});

test('Jest’s runAllTimers ends', async () => {
  const config = { rootDir: 'test/postgres/programs', testRegex: 'jest-timers', transform: {} };
  const jest = ['node_modules/jest/bin/jest.js', '--runInBand', '--config', JSON.stringify(config)];
  const { code, output } = await startNode(jest, { TEST_DATABASE_URL: database.url }).ended;
  expect(code, output).toBe(0);
  expect(output).toContain('6 passed');
});

test('Drizzle goes on after backends are killed during its BEGIN', async () => {
  const proxy = await startProxy(database);
  const db = drizzle(open({ connectionString: proxy.url, max: 1 }));
  const insert = (id) => db.transaction((tx) => tx.execute(`INSERT INTO items VALUES (${id})`));
  for (const id of [1, 2]) {
    const hasSentBegin = proxy.silenceAfter('begin');
    const cutOff = failure(insert(id));
    await hasSentBegin;
    await database.killAll();
    proxy.cut();
    expect((await cutOff).message).toContain('begin');
  }
  await insert(3);
  expect(await database.items()).toEqual([3]);
});
