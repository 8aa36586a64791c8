import { setTimeout as sleep } from 'node:timers/promises';
import { LockTimeoutError } from 'foundation-utils';
import { AdvisoryLock, postgresPool, withTransaction } from 'foundation-utils/postgres';
import { describe, expect, test } from 'vitest';
import { canPipeline, eventually, failure, insert, usePostgres } from '../support/postgres.js';
import {
  EXPECTED,
  FIRST_STATEMENTS,
  STREAMING_FIRST_STATEMENTS,
  tryFirstStatement,
} from '../support/lazy-begin.js';
import { startProxy } from '../support/proxy.js';
import { stress } from '../support/stress.js';
import { makeCertificate } from './certificate.js';
import { startPgBouncer } from './pgbouncer.js';

const database = await usePostgres();
const SLOW_INSERT = 'INSERT INTO items SELECT 1 FROM pg_sleep(30)';

async function expectCancelled(connection) {
  const pool = postgresPool(connection, { validateTimeoutMs: 100 });
  let outcomes;
  await pool.use(async (client) => {
    outcomes = Promise.all([client.query(SLOW_INSERT), insert(client, 2)].map(failure));
    await eventually(database.running).toEqual([SLOW_INSERT]);
  });
  expect((await outcomes)[0].code).toBe('57014');
  await pool.close();
  expect([await database.running(), await database.items()]).toEqual([[], []]);
}

describe.each(['session', 'transaction'])('in %s mode', (pool_mode) => {
  test('a statement that outlasts its loan is cancelled, and none behind it runs', async () => {
    await expectCancelled(await startPgBouncer(database, { pool_mode }));
  });

  test('so it is when PgBouncer takes only TLS', async () => {
    const { keyFile, certFile, cert } = makeCertificate();
    const tls = { client_tls_key_file: keyFile, client_tls_cert_file: certFile };
    const url = await startPgBouncer(database, {
      pool_mode,
      client_tls_sslmode: 'require',
      ...tls,
    });
    await expectCancelled({
      ...database.login,
      host: 'localhost',
      port: new URL(url).port,
      ssl: { ca: cert },
    });
  });

  test.runIf(canPipeline)('a pipelined statement is cancelled at its query_timeout', async () => {
    const connectionString = await startPgBouncer(database, { pool_mode });
    const pool = postgresPool({ connectionString, pipeline: true, query_timeout: 1000 });
    await expect(pool.use((client) => client.query(SLOW_INSERT))).rejects.toThrow('timeout');
    await pool.close();
    expect(await database.running()).toEqual([]);
  });

  test('lock waits that time out leave no backend waiting', async () => {
    await using _held = await new AdvisoryLock(database.pool(), 'a').lock();
    const pool = postgresPool(await startPgBouncer(database, { pool_mode }), { maxSize: 1 });
    for (let i = 0; i < 22; i++) {
      await pool.ready();
      await expect(new AdvisoryLock(pool, 'a').lock({ timeoutMs: 60 })).rejects.toThrow(
        LockTimeoutError,
      );
    }
    await pool.close();
    expect(await database.column('SELECT pid FROM pg_locks WHERE NOT granted')).toEqual([]);
  });

  test.each(canPipeline ? [false, true] : [false])(
    'a lazy BEGIN keeps its promises before each kind of statement, with pipeline %s',
    async (pipeline) => {
      const connectionString = await startPgBouncer(database, { pool_mode });
      const connection = { connectionString, ...(pipeline && { pipeline }) };
      const kinds = { ...FIRST_STATEMENTS, ...(!pipeline && STREAMING_FIRST_STATEMENTS) };
      for (const [kind, first] of Object.entries(kinds)) {
        const seen = await tryFirstStatement({ postgresPool, withTransaction }, connection, first);
        expect(seen, kind).toEqual(EXPECTED);
      }
    },
  );

  test('a lazy BEGIN saves its round trip', async () => {
    const url = await startPgBouncer(database, { pool_mode });
    const proxy = await startProxy({ url, port: new URL(url).port });
    const pool = database.pool({ validateAfterIdleMs: 60_000 }, proxy.url);
    await pool.ready();
    const before = proxy.roundTrips;
    const work = async ({ resource }) => {
      for (const id of [1, 2]) await resource.query('INSERT INTO items VALUES ($1)', [id]);
    };
    await withTransaction(pool, work, { lazyBegin: true });
    expect([proxy.roundTrips - before, await database.items()]).toEqual([3, [1, 2]]);
  });

  test.each(canPipeline ? [false, true] : [false])(
    'under random misuse, with pipeline %s, every report agrees with the database',
    // PgBouncer before 1.21 crashes if a backend is killed while a cancel is on its way there
    // (pgbouncer/pgbouncer#927). A run in which that happens is repeated, and no other.
    { retry: { count: 2, condition: /server in bad state: 11/ } },
    async (pipeline) =>
      stress(database, { url: await startPgBouncer(database, { pool_mode }), pipeline }),
  );
});

test("in session mode a lock excludes others, and outlasts PgBouncer's client_idle_timeout", async () => {
  const url = await startPgBouncer(database, { pool_mode: 'session', client_idle_timeout: 2 });
  const [mine, other] = [database.pool({}, url), database.pool({}, url)];
  const held = await new AdvisoryLock(mine, 'a').lock();
  const wait = new AdvisoryLock(other, 'a').lock();
  expect(await Promise.race([wait, sleep(3500, 'waiting')])).toBe('waiting');
  expect(held.signal.aborted).toBe(false);
  await held.unlock();
  await (await wait).unlock();
});
