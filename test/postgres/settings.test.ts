import { inspect } from 'node:util';
import { postgresPool, transaction } from 'foundation-utils/postgres';
import pg from 'pg';
import { expect, onTestFinished, test, vi } from 'vitest';
import { errorsOf, eventually, failure, insert, usePostgres } from '../support/postgres.js';
import { runModule } from '../support/program.js';

const database = await usePostgres();
const { login } = database;
const first = async (client, text) => (await client.query({ text, rowMode: 'array' })).rows[0][0];
const ask = (pool, text) => pool.use((client) => first(client, text));
/** With no minimum it opens nothing, whatever it makes of `connection`. */
const unopened = (connection) => postgresPool(connection, { minSize: 0 });

test('onConnect and then verify have finished before the first loan', async () => {
  await database.column('CREATE ROLE limited');
  const seen = [];
  const onConnect = (client) =>
    client.query('SELECT pg_sleep(0.05)').then(() => client.query('SET ROLE limited'));
  const verify = (client, done) =>
    first(client, 'SELECT current_user').then((user) => (seen.push(user), done()));
  const pool = database.pool({ maxSize: 1 }, { ...login, onConnect, verify });
  for (const _ of [1, 2]) expect(await ask(pool, 'SELECT current_user')).toBe('limited');
  expect(seen).toEqual(['limited']);
});

const no = new Error('no');
test.each(
  Object.entries({
    'onConnect rejects': { onConnect: () => Promise.reject(no) },
    'verify calls back with an error': { verify: (_, done) => done(no) },
    'verify rejects': { verify: () => Promise.reject(no) },
  }),
)('when %s the create fails, and its connection is closed', async (_, hooks) => {
  const pool = database.pool({ minSize: 0, createAttempts: 1 }, { ...login, ...hooks });
  await expect(pool.acquire()).rejects.toMatchObject({ name: 'ResourceCreateError', cause: no });
  expect(await database.states()).toEqual([]);
});

test('an onConnect that outlasts createTimeoutMs is cancelled', async () => {
  const onConnect = (client) => client.query('SELECT pg_sleep(600)');
  const config = { minSize: 0, createAttempts: 1, createTimeoutMs: 500 };
  const error = await failure(database.pool(config, { ...login, onConnect }).acquire());
  expect(error.cause.name).toBe('HookTimeoutError');
  await eventually(database.states).toEqual([]);
});

test('onReturn runs after each return, outside any transaction', async () => {
  const statuses = [];
  const onReturn = (client) => (
    statuses.push(client.getTransactionStatus()),
    client.query('RESET ALL')
  );
  const pool = database.pool({ maxSize: 1 }, { ...login, onReturn });
  await pool.use((client) => client.query(`SET search_path = other`));
  await pool.use((client) => client.query('BEGIN'));
  await (await transaction(pool)).commit();
  using lease = await pool.acquire();
  await insert(lease.resource, 1);
  expect([statuses, pool.stats().created]).toEqual([['I', 'I', 'I'], 1]);
});

test('an onReturn that fails destroys the connection', async () => {
  const pool = database.pool({ minSize: 0 }, { ...login, onReturn: () => Promise.reject(no) });
  const errors = errorsOf(pool);
  await pool.use(() => {});
  await eventually(database.states).toEqual([]);
  expect(errors).toEqual([no]);
});

test('Client is the class of the clients, and log is told of them', async () => {
  class Mine extends pg.Client {
    one() {
      return first(this, 'SELECT 1');
    }
  }
  const messages = [];
  const log = (message) => messages.push(message);
  const pool = database.pool({ minSize: 0 }, { ...login, Client: Mine, log });
  const tx = await transaction(pool);
  expect([tx.resource instanceof Mine, await tx.resource.one()]).toEqual([true, 1]);
  await tx.commit();
  await pool.close();
  expect(messages).toEqual(['new client connected', 'remove closed client']);
});

test('allowExitOnIdle lets the process exit, but not under a statement', async () => {
  const program = `import { postgresPool } from 'foundation-utils/postgres';
    const pool = postgresPool({ connectionString: '${database.url}', allowExitOnIdle: true }, { minSize: 2 });
    for (const n of [1, 2]) console.log(n, (await pool.use((c) => c.query('SELECT pg_sleep(0.2)'))).rowCount);`;
  expect(await runModule(program)).toMatchObject({
    code: 0,
    output: expect.stringMatching(/2.* .*1/),
  });
});

class Settings {
  get connectionString() {
    return database.url;
  }
}

test.each([
  ['a URL', () => new URL(database.url)],
  ['an object with getters', () => new Settings()],
  ['a function', () => () => database.url],
  ['an async function', () => async () => new URL(database.url)],
])('%s says where to connect', async (_, make) => {
  // Anything that fell back on pg's defaults would stay on this server, and find no such database.
  for (const [name, value] of Object.entries({
    PGHOST: login.host,
    PGPORT: login.port,
    PGDATABASE: 'none',
  })) {
    vi.stubEnv(name, String(value));
  }
  onTestFinished(() => void vi.unstubAllEnvs());
  expect(await ask(database.pool({}, make()), 'SELECT current_database()')).toBe('postgres');
});

test('a function is called for each new connection, and its failure is a failed create', async () => {
  const answers = [() => Promise.reject(no), () => 42, () => ({ ...login, application_name: 'a' })];
  const connection = () => answers.shift()?.() ?? { ...login, application_name: 'b' };
  const pool = database.pool({ minSize: 0, maxUses: 1 }, connection);
  const errors = errorsOf(pool);
  for (const name of ['a', 'b']) expect(await ask(pool, 'SHOW application_name')).toBe(name);
  expect(errors).toEqual([no, expect.any(TypeError)]);
});

test.each([
  [{ poolSize: 5 }, 'option of pg.Pool; give maxSize'],
  [{ maxSize: 5 }, '"maxSize" is an option of the pool'],
  [{ on_connect: () => {} }, 'did you mean onConnect?'],
  [{ onConnect: 'SET ROLE limited' }, 'onConnect must be a function, got string'],
  [{ allowExitOnIdle: 'yes' }, 'allowExitOnIdle must be a boolean'],
  [Promise.resolve({}), 'connection must be a URL or a pg.ClientConfig'],
  [[], 'connection must be a URL or a pg.ClientConfig'],
  [{ query: () => {} }, 'connection must be a URL or a pg.ClientConfig'],
])('the settings %o are refused', (settings, message) => {
  expect(() => unopened(settings)).toThrow(message);
});

test('any other unknown setting draws a warning that names it', () => {
  using warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  unopened({ ...login, sslmode: 'require', binary: true, log: true, schema: undefined });
  expect(warn.mock.calls).toEqual([
    ['postgresPool does not know the connection setting "sslmode"'],
  ]);
});

test('no password shows in a printed pool, transaction or error event', async () => {
  const pool = database.pool({ minSize: 0 });
  const printed = [];
  const print = (...values) => printed.push(inspect(values, { depth: 6 }));
  pool.on('error', print);
  await using tx = await transaction(pool);
  await database.killAll();
  await eventually(() => printed.length).toBeGreaterThan(0);
  print(pool, tx, tx.resource);
  expect(printed.join()).toContain('Transaction');
  expect(printed.join()).not.toContain(login.password);
});
