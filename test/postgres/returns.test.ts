// Whatever a borrower has done to a connection, the next one gets a sound one.

import { Socket } from 'node:net';
import { Duplex, PassThrough } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { postgresPool, transaction } from 'foundation-utils/postgres';
import pg from 'pg';
import { from as copyFrom, to as copyTo } from 'pg-copy-streams';
import Cursor from 'pg-cursor';
import QueryStream from 'pg-query-stream';
import { describe, expect, test } from 'vitest';
import {
  canPipeline,
  errorsOf,
  eventually,
  failure,
  insert,
  usePostgres,
} from '../support/postgres.js';
import { startProxy } from '../support/proxy.js';

const database = await usePostgres();
const { login } = database;
const SLOW_INSERT = 'INSERT INTO items SELECT 1 FROM pg_sleep(30)';

describe.each(canPipeline ? [false, true] : [false])('with pipeline %s', (pipeline) => {
  const connection = pipeline ? { ...login, pipeline } : login;

  test.each(
    Object.entries({
      'queued behind the callback that returns it': (lease) => {
        const client = lease.resource;
        client.query('SELECT 1', () => lease.returnResource());
        void client.query('BEGIN');
      },
      'sent by a function that outlives the lease': (lease) => {
        const client = lease.resource;
        void (async () => {
          for (const text of ['SELECT 1', 'SELECT 2', 'BEGIN']) await client.query(text);
        })();
        lease.returnResource();
      },
      'sent while it is idle': async (lease) => {
        const client = lease.resource;
        lease.returnResource();
        await client.query('BEGIN');
      },
    }),
  )('a BEGIN that is %s does not take in the next borrower', async (_, leave) => {
    const pool = database.pool({ maxSize: 1 }, connection);
    await leave(await pool.acquire());
    await pool.use((client) => insert(client, 1));
    await pool.close();
    expect(await database.items()).toEqual([1]);
  });

  test('statements that were not awaited are committed', async () => {
    const tx = await transaction(database.pool({}, connection));
    await Promise.all([...[1, 2, 3].map((id) => insert(tx.resource, id)), tx.commit()]);
    expect(await database.items()).toEqual([1, 2, 3]);
  });

  test.each(['transaction', 'savepoint'])(
    'a %s is not committed without a statement that pg refused',
    async (kind) => {
      await using tx = await transaction(database.pool({}, connection));
      const block = kind === 'savepoint' ? await tx.savepoint() : tx;
      await insert(block.resource, 1);
      const refused = failure(block.resource.query('INSERT INTO items VALUES ($1)', 'no array'));
      await expect(block.commit()).rejects.toMatchObject({ name: 'TransactionRolledBackError' });
      await refused;
      if (block !== tx) await tx.commit();
      expect(await database.items()).toEqual([]);
    },
  );

  test('no backend outlives the close after a query_timeout', async () => {
    const pool = postgresPool({ ...connection, query_timeout: 300 }, { validateTimeoutMs: 50 });
    const sleeps = (client) => [1, 2, 3].map(() => failure(client.query(SLOW_INSERT)));
    await pool.use((client) => Promise.all(sleeps(client)));
    await pool.close();
    expect([await database.states(), await database.items()]).toEqual([[], []]);
  });

  test('a statement that its holder cuts off by ending the client is cancelled', async () => {
    const pool = postgresPool(connection, { validateTimeoutMs: 50 });
    await pool.use(async (client) => {
      void failure(client.query(SLOW_INSERT));
      await eventually(database.running).toEqual([SLOW_INSERT]);
      void client.end();
    });
    await pool.close();
    await eventually(database.states).toEqual([]);
    expect(await database.items()).toEqual([]);
  });
});

/** A stream that is no `net.Socket`, and goes to the test's server whatever pg asks for. */
function tunnel() {
  const [socket, input] = [new Socket(), new PassThrough()];
  const stream = Duplex.from({ readable: socket.pipe(new PassThrough()), writable: input });
  input.pipe(socket);
  socket.on('error', (error) => stream.destroy(error));
  stream.on('close', () => socket.destroy()).on('end', () => stream.destroy());
  const connect = () => socket.connect(login.port, login.host, () => stream.emit('connect'));
  return Object.assign(stream, { connect, setNoDelay() {}, setKeepAlive() {} });
}

test('a cancel travels through a custom stream', async () => {
  const proxy = await startProxy(database);
  const elsewhere = Number(new URL(proxy.url).port);
  const pool = postgresPool({ ...login, port: elsewhere, stream: tunnel, allowExitOnIdle: true });
  const lease = await pool.acquire();
  const statement = failure(lease.resource.query(SLOW_INSERT));
  lease.discard();
  await pool.close();
  expect([(await statement).code, await database.states(), proxy.sent]).toEqual(['57014', [], []]);
});

test('a cancel that gets nowhere is tried at growing intervals, and then given up', async () => {
  const proxy = await startProxy(database);
  let streams = 0;
  const stream = () => {
    if (streams++ > 0) throw new Error('The tunnel is down');
    return new Socket();
  };
  const pool = postgresPool({ connectionString: proxy.url, stream }, { minSize: 0 });
  const lease = await pool.acquire();
  proxy.silence();
  const statement = failure(lease.resource.query('SELECT 1'));
  lease.discard();
  await pool.close();
  expect((await statement).message).toContain('did not close the connection in time');
  expect(streams).toBeLessThan(10);
});

test('a connection that was made for the minimum and has gone stale is not lent', async () => {
  const proxy = await startProxy(database);
  const pool = database.pool({ validateAfterIdleMs: 50 }, proxy.url);
  await pool.ready();
  await sleep(60);
  proxy.sent.length = 0;
  await pool.use((client) => client.query('SELECT 7'));
  expect(proxy.sent.join().match(/SELECT \d/g)).toEqual(['SELECT 1', 'SELECT 7']);
});

const BORROWERS = Object.entries({
  'use, uncaught': (pool, send) => pool.use(send),
  'a lease, caught': async (pool, send) => {
    using lease = await pool.acquire();
    throw await failure(send(lease.resource));
  },
  'a transaction': async (pool, send) => {
    await using tx = await transaction(pool);
    await send(tx.resource);
    await tx.commit();
  },
});

describe.each(BORROWERS)('borrowed through %s', (_, borrow) => {
  test.each([
    ['read-only', 'SET default_transaction_read_only = on', '25006'],
    ['missing a prepared statement', 'DEALLOCATE ALL', '26000'],
    ['left with a stale plan', 'ALTER TABLE items ADD more int', '0A000'],
  ])('a session that is %s costs one statement, and is retired', async (_, harm, code) => {
    const pool = database.pool({ maxSize: 1, validateAfterIdleMs: 60_000 });
    const text = 'INSERT INTO items VALUES ($1) RETURNING *';
    const write = (id) => (client) => client.query({ name: 'write', text, values: [id] });
    await pool.use(write(1));
    await pool.use((client) => client.query(harm));
    await expect(borrow(pool, write(2))).rejects.toMatchObject({ code });
    await pool.use(write(3));
    expect([await database.items(), pool.stats().created]).toEqual([[1, 3], 2]);
  });

  test("after a failed statement the user's check runs, once, before the next loan", async () => {
    let checks = 0;
    const pool = database.pool({ maxSize: 1, validateAfterIdleMs: 60_000 });
    pool.withHealthChecker(() => checks++);
    await expect(borrow(pool, (client) => client.query('SELECT 1 / 0'))).rejects.toThrow('zero');
    for (const id of [1, 2]) await pool.use((client) => insert(client, id));
    expect([checks, pool.stats().created]).toEqual([1, 1]);
  });
});

test.each(
  Object.entries({
    'a callback': (client) => new Promise((resolve) => client.query('SELECT 1 / 0', resolve)),
    'a cursor': (client) => failure(client.query(new Cursor('SELECT 1 / 0')).read(1)),
    'a timeout': (client) =>
      failure(client.query({ text: 'SELECT pg_sleep(0.2)', query_timeout: 20 })),
  }),
)('an error that reaches only %s is seen too', async (_, fail) => {
  const pool = database.pool({ maxSize: 1, validateAfterIdleMs: 60_000 });
  pool.withHealthChecker(() => false);
  await pool.use(fail);
  await pool.use(() => {});
  expect(pool.stats().created).toBe(2);
});

test('errors that any connection would have do not cost one', async () => {
  const pool = database.pool({ maxSize: 1 });
  {
    await using tx = await transaction(pool, { readOnly: true });
    await expect(insert(tx.resource, 1)).rejects.toMatchObject({ code: '25006' });
  }
  await failure(pool.use((client) => client.query('SELECT $1::int', [1, 2])));
  await pool.use((client) => insert(client, 1));
  expect(pool.stats().created).toBe(1);
});

// Vitest fails the run on an uncaught error or an unhandled rejection.
describe('the process lives on', () => {
  test.each([['error'], []])('after removeAllListeners(%s) and a kill', async (...event) => {
    const pool = database.pool({ minSize: 0 });
    const errors = errorsOf(pool);
    await pool.use((client) => void client.removeAllListeners(...event));
    await database.killAll();
    await eventually(() => pool.stats().totalResources).toBe(0);
    expect(errors.map(({ code }) => code)).toEqual(['57P01']);
  });

  const MANY = 'SELECT generate_series(1, 3000000)';
  test.each(
    Object.entries({
      'statements that nobody awaits': (client) => [1, 2].map(() => void client.query(SLOW_INSERT)),
      'a pg.Query': (client) => [1, 2].map(() => client.query(new pg.Query(SLOW_INSERT))),
      'a cursor': (client) => [1, 2].map(() => client.query(new Cursor(MANY))),
      'a read that nobody awaits': (client) => void client.query(new Cursor(SLOW_INSERT)).read(1),
      'a stream': (client) => client.query(new QueryStream(SLOW_INSERT)).resume(),
      'COPY TO': (client) => [1, 2].map(() => client.query(copyTo(`COPY (${MANY}) TO STDOUT`))),
      'COPY FROM': (client) => client.query(copyFrom('COPY items FROM STDIN')).write('1\n'),
    }),
  )('when a connection is returned with %s', async (_, leave) => {
    const pool = postgresPool(database.url, { validateTimeoutMs: 100 });
    await pool.use((client) => void leave(client));
    await pool.close();
    expect([await database.states(), await database.items()]).toEqual([[], []]);
  });

  test('when a COPY that nobody listens to fails, and the pool reports it', async () => {
    const pool = database.pool();
    const errors = errorsOf(pool);
    await pool.use((client) => void client.query(copyFrom('COPY missing FROM STDIN')));
    await eventually(() => errors.map(({ code }) => code)).toEqual(['42P01']);
  });
});

test('work that runs on after its transaction was rolled back at the return stores nothing', async () => {
  const pool = database.pool({ maxSize: 1, validateAfterIdleMs: 0 });
  pool.withHealthChecker((client) => client.query('SELECT 1'));
  const kept = await pool.use((client) =>
    client
      .query('BEGIN')
      .then(() => insert(client, 1))
      .then(() => client),
  );
  await eventually(() => pool.stats().availableResources).toBe(1);
  await expect(insert(kept, 2)).rejects.toThrow('rolled back');
  await pool.use((client) => insert(client, 3));
  expect([await database.items(), pool.stats().created]).toEqual([[3], 1]);
});
