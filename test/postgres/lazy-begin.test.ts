import { AsyncLocalStorage } from 'node:async_hooks';
import { ResourcePool } from 'foundation-utils';
import * as library from 'foundation-utils/postgres';
import pg from 'pg';
import Cursor from 'pg-cursor';
import QueryStream from 'pg-query-stream';
import { describe, expect, test } from 'vitest';
import {
  EXPECTED,
  FIRST_STATEMENTS,
  spoilBegin,
  STREAMING_FIRST_STATEMENTS,
  tryFirstStatement,
} from '../support/lazy-begin.js';
import { canPipeline, eventually, failure, insert, usePostgres } from '../support/postgres.js';
import { startProxy } from '../support/proxy.js';

const { transaction, TransactionRolledBackError, withTransaction } = library;
const database = await usePostgres();
const { login } = database;
const LAZY = { lazyBegin: true };
const INSERT = 'INSERT INTO items VALUES ($1)';

test.each(Object.entries(STREAMING_FIRST_STATEMENTS))(
  'the promises hold when the first statement is %s',
  async (_, first) => expect(await tryFirstStatement(library, login, first)).toEqual(EXPECTED),
);

describe.each(canPipeline ? [false, true] : [false])('with pipeline %s', (pipeline) => {
  const connection = pipeline ? { ...login, pipeline } : login;

  describe.each(Object.entries(FIRST_STATEMENTS))('when the first statement is %s', (_, first) => {
    test('the promises hold', async () => {
      expect(await tryFirstStatement(library, connection, first)).toEqual(EXPECTED);
    });

    test('it gets its own result, under the options of the transaction', async () => {
      const options = { ...LAZY, isolation: 'serializable' };
      await using tx = await transaction(database.pool({}, connection), options);
      expect(await first(tx.resource)).toMatchObject({ command: 'INSERT', rowCount: 1 });
      const { rows } = await tx.resource.query('SHOW transaction_isolation');
      expect(rows).toEqual([{ transaction_isolation: 'serializable' }]);
    });

    test.each([
      ['commit', [1, 2]],
      ['rollback', []],
    ])('a %s that follows at once covers the statements before it', async (end, stored) => {
      const pool = database.pool({ maxSize: 1 }, connection);
      const tx = await transaction(pool, LAZY);
      await Promise.all([first(tx.resource), insert(tx.resource, 2), tx[end]()]);
      await pool.use((client) => insert(client, 3));
      expect([await database.items(), pool.stats().created]).toEqual([[...stored, 3], 1]);
    });

    test.each(['a cut', 'an abort', 'a timeout'])(
      '%s before the BEGIN is answered fails every statement, and the commit',
      async (harm) => {
        const proxy = await startProxy(database);
        const settings = { ...connection, port: Number(new URL(proxy.url).port) };
        if (harm === 'a timeout') settings.query_timeout = 300;
        const pool = database.pool({ minSize: 0, validateTimeoutMs: 100 }, settings);
        const controller = new AbortController();
        const options = { ...LAZY, signal: controller.signal, discardOnAbort: true };
        const tx = await transaction(pool, options);
        proxy.silence();
        const outcomes = [first(tx.resource), insert(tx.resource, 2)].map(failure);
        if (harm === 'a cut') proxy.cut();
        if (harm === 'an abort') controller.abort();
        await outcomes[1];
        proxy.cut();
        await expect(tx.commit()).rejects.toThrow(TransactionRolledBackError);
        await outcomes[0];
        expect(await database.items()).toEqual([]);
      },
    );
  });

  test('a config that is changed after the call is sent as it was', async () => {
    const config = { text: INSERT };
    const work = ({ resource }) =>
      Promise.all([1, 2, 3].map((id) => resource.query(Object.assign(config, { values: [id] }))));
    await withTransaction(database.pool({}, connection), work, LAZY);
    expect(await database.items()).toEqual([1, 2, 3]);
  });

  test('after intoInner, statements keep their order', async () => {
    const tx = await transaction(database.pool({ minSize: 0 }, connection), LAZY);
    const inserted = insert(tx.resource, 1);
    const client = tx.intoInner();
    await Promise.all([inserted, client.query('ROLLBACK')]);
    await client.end();
    expect(await database.items()).toEqual([]);
  });

  test('intoInner gives a client with the transaction open, or else a closed one', async () => {
    const client = (await transaction(database.pool({ minSize: 0 }, connection), LAZY)).intoInner();
    await insert(client, 1);
    await client.query('ROLLBACK');
    await client.end();
    const spoilt = database.pool({ minSize: 0 }, { ...connection, onConnect: spoilBegin });
    await failure(insert((await transaction(spoilt, LAZY)).intoInner(), 2));
    await eventually(database.states).toEqual([]);
    expect(await database.items()).toEqual([]);
  });

  const unserialisable = {
    toPostgres() {
      throw new Error('This value has no text');
    },
  };

  // The lowest pg leaves the connection stuck after such a value, in any transaction.
  test.runIf(canPipeline).each([
    ['a value that cannot be serialised', [INSERT, [unserialisable]], 'no text'],
    ['values that are no array', [INSERT, 'one'], 'must be an array'],
    ['no text', [{ values: [1] }], 'text or a name'],
  ])('after a first statement with %s, the rest are in a transaction', async (_, args, message) => {
    const pool = database.pool({ maxSize: 1 }, connection);
    for (const [id, end] of ['rollback', 'commit'].entries()) {
      const tx = await transaction(pool, LAZY);
      await expect(tx.resource.query(...args)).rejects.toThrow(message);
      await tx.resource.query(INSERT, [id]);
      expect(await database.items()).toEqual([]);
      await tx[end]();
    }
    expect([await database.items(), pool.stats().created]).toEqual([[1], 1]);
  });

  test('a first statement that the server refuses fails the transaction', async () => {
    const pool = database.pool({ maxSize: 1 }, connection);
    const named = { name: 'later', text: 'INSERT INTO later VALUES ($1)', values: [1] };
    const tx = await transaction(pool, LAZY);
    const errors = await Promise.all(
      [tx.resource.query(named), insert(tx.resource, 2)].map(failure),
    );
    expect(errors.map(({ code }) => code)).toEqual(['42P01', '25P02']);
    await expect(tx.commit()).rejects.toThrow(TransactionRolledBackError);
    // pg must not believe that the statement was prepared.
    await pool.use((client) => client.query('CREATE TEMP TABLE later (id int)'));
    await withTransaction(pool, ({ resource }) => resource.query(named), LAZY);
    expect([await database.items(), pool.stats().created]).toEqual([[], 1]);
  });
});

test.each(['commit', 'rollback'])('a %s with no statement before it sends nothing', async (end) => {
  const proxy = await startProxy(database);
  const pool = database.pool({ validateAfterIdleMs: 60_000 }, proxy.url);
  await pool.ready();
  proxy.sent.length = 0;
  const tx = await transaction(pool, LAZY);
  expect(() => tx.resource.query(null)).toThrow(TypeError);
  await tx[end]();
  await pool.use((client) => client.query('SELECT 7'));
  expect(proxy.sent).toEqual([expect.stringContaining('SELECT 7')]);
});

test('a savepoint can come first, and statements keep their order', async () => {
  await using tx = await transaction(database.pool(), LAZY);
  const [savepoint] = await Promise.all([tx.savepoint(), tx.resource.query(INSERT, [1])]);
  await savepoint.rollback();
  await insert(tx.resource, 2);
  await tx.commit();
  expect(await database.items()).toEqual([2]);
});

test('after a BEGIN that has failed, later statements and savepoints are refused', async () => {
  await using tx = await transaction(database.pool({}, { ...login, onConnect: spoilBegin }), LAZY);
  const cause = await failure(tx.resource.query(INSERT, [1]));
  // Nobody awaits these two, which must not end the process.
  void insert(tx.resource, 2);
  tx.resource.query(new pg.Query('INSERT INTO items VALUES (3)'));
  for (const refused of [insert(tx.resource, 4), tx.savepoint(), tx.commit()].map(failure)) {
    expect(await refused).toMatchObject({ name: 'TransactionRolledBackError', cause });
  }
  expect(await database.items()).toEqual([]);
});

test('a cursor that is left open as the first statement fails the commit', async () => {
  const tx = await transaction(database.pool(), LAZY);
  tx.resource.query(new Cursor('SELECT generate_series(1, 9)'));
  await expect(tx.commit()).rejects.toThrow('left open');
});

test.each([
  ['cursor', (client) => client.query(new Cursor('SELECT 1')).close()],
  ['stream', (client) => client.query(new QueryStream('SELECT 1')).destroy()],
])('a %s that is closed before the BEGIN is answered holds nothing up', async (_, openAndClose) => {
  const work = async ({ resource }) => {
    await openAndClose(resource);
    await insert(resource, 1);
  };
  await withTransaction(database.pool(), work, LAZY);
  expect(await database.items()).toEqual([1]);
});

test('a conflict in the first statement is retried', async () => {
  await database.column(`CREATE OR REPLACE FUNCTION conflict(run int) RETURNS int LANGUAGE plpgsql AS
    $$ BEGIN IF run < 3 THEN RAISE SQLSTATE '40001'; END IF; RETURN run; END $$`);
  let runs = 0;
  const work = (tx) => tx.resource.query('INSERT INTO items SELECT conflict($1)', [++runs]);
  await withTransaction(database.pool(), work, { ...LAZY, attempts: 3 });
  expect(await database.items()).toEqual([3]);
});

test("a held statement goes through the user's wrapper in its caller's context", async () => {
  const storage = new AsyncLocalStorage();
  const seen = [];
  const onConnect = (client) => {
    const query = client.query.bind(client);
    client.query = async (text, values) => {
      seen.push([text, storage.getStore()]);
      await Promise.resolve();
      return query(text, values);
    };
  };
  const tx = await transaction(database.pool({}, { ...login, onConnect }), LAZY);
  await Promise.all([1, 2].map((id) => storage.run(id, () => tx.resource.query(INSERT, [id]))));
  await tx.rollback();
  expect(seen).toEqual([
    ['BEGIN', 1],
    [INSERT, 1],
    [INSERT, 2],
    ['ROLLBACK', undefined],
  ]);
  expect(await database.items()).toEqual([]);
});

test('a first statement that a wrapper answers by itself does not fail the commit', async () => {
  const onConnect = (client) => {
    const query = client.query.bind(client);
    client.query = (text, ...rest) =>
      text === 'SELECT $1' ? Promise.resolve('cached') : query(text, ...rest);
  };
  const pool = database.pool({}, { ...login, onConnect });
  const work = ({ resource }) => resource.query('SELECT $1', [1]);
  expect(await withTransaction(pool, work, LAZY)).toBe('cached');
});

test("it works on a pool of the user's own", async () => {
  await using pool = new ResourcePool(
    { maxSize: 1 },
    { create: () => new pg.Client(login).connect(), destroy: (client) => client.end() },
  );
  await withTransaction(
    pool,
    (tx) => tx.resource.query(INSERT, [1]).then(() => tx.rollback()),
    LAZY,
  );
  await withTransaction(pool, (tx) => tx.resource.query(INSERT, [2]), LAZY);
  expect(await database.items()).toEqual([2]);
});

test('the option must be a boolean', async () => {
  const pool = database.pool();
  await expect(transaction(pool, { lazyBegin: 'yes' })).rejects.toThrow('lazyBegin must be');
  expect(pool.stats().acquired).toBe(0);
});
