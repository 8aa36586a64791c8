import { once } from 'node:events';
import { postgresPool, transaction } from 'foundation-utils/postgres';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { eventually, usePostgres } from '../support/postgres.js';
import { startNode } from '../support/program.js';

const database = await usePostgres();
beforeAll(async () => {
  await database.column(`CREATE TABLE stock AS SELECT 'kettle' AS product, 12 AS units`);
});

const blockedQueries = () =>
  eventually(
    async () => (await database.column('SELECT 1 FROM pg_locks WHERE NOT granted')).length,
  );

async function startService(env = {}) {
  const all = { DATABASE_URL: database.url, PORT: '0', FORCE_COLOR: '0', ...env };
  const service = startNode(['--import', 'tsx', 'docs/examples/http-service.ts'], all);
  const [, port] = /port: (\d+)/.exec(await once(service.child.stdout, 'data').then(String))!;
  const get = (product = 'kettle', signal?: AbortSignal) =>
    fetch(`http://127.0.0.1:${port}/?product=${encodeURIComponent(product)}`, { signal });
  const stop = () => (service.child.kill('SIGTERM'), service.ended);
  onTestFinished(() => stop().then(() => {}));
  return { ...service, get, stop };
}

/** Until the result is called, each query of the service waits at the server. */
async function blockQueries() {
  const pool = postgresPool(database.url);
  const tx = await transaction(pool);
  const unblock = async () => {
    await tx.cleanupNow();
    await pool.close();
  };
  onTestFinished(unblock);
  await tx.resource.query('LOCK TABLE stock');
  return unblock;
}

test('it answers, and keeps the text of a failure to its log', async () => {
  const { get, stop } = await startService();
  expect(await (await get()).json()).toEqual({ units: 12 });
  expect([(await get("o'clock")).status, (await get('')).status]).toEqual([404, 400]);
  const failed = await get('\0');
  expect([failed.status, await failed.json()]).toEqual([500, { error: 'Internal server error' }]);
  expect(await stop()).toEqual({ code: 0, output: expect.stringMatching(/invalid byte sequence/) });
});

test('it cancels the query of a client that hangs up', async () => {
  const [{ get }, unblock] = [await startService(), await blockQueries()];
  const controller = new AbortController();
  const abandoned = get('kettle', controller.signal).catch((reason) => reason);
  await blockedQueries().toBe(1);
  controller.abort('gone');
  expect(await abandoned).toBe('gone');
  await blockedQueries().toBe(0);
  await unblock();
  expect((await get()).status).toBe(200);
});

test('it sheds what its pool and queue cannot hold, and serves the rest', async () => {
  const [{ get }, unblock] = [await startService(), await blockQueries()];
  const answers = Array.from({ length: 4 }, () => get());
  await blockedQueries().toBe(4);
  answers.push(...Array.from({ length: 17 }, () => get()));
  const shed = await Promise.race(answers);
  expect([shed.status, shed.headers.get('retry-after')]).toEqual([503, '1']);
  await unblock();
  expect((await Promise.all(answers)).filter(({ ok }) => ok)).toHaveLength(20);
});

test('on SIGTERM it finishes its requests and leaves no connection', async () => {
  const [{ get, stop, printed }, unblock] = [await startService(), await blockQueries()];
  const answering = get();
  await blockedQueries().toBe(1);
  const stopped = stop();
  await printed('Stopping');
  await unblock();
  const answer = await answering;
  expect([answer.headers.get('connection'), await answer.json()]).toEqual(['close', { units: 12 }]);
  expect(await stopped).toEqual({ code: 0, output: expect.stringMatching(/}\nStopping$/) });
  await eventually(database.states).toEqual([]);
});

test('a request that outlasts the stop is cut off, and its query cancelled', async () => {
  const { get, stop } = await startService({ STOP_TIMEOUT_MS: '50' });
  await blockQueries();
  const outcome = get().catch(() => 'cut off');
  await blockedQueries().toBe(1);
  expect([(await stop()).code, await outcome]).toEqual([0, 'cut off']);
  await blockedQueries().toBe(0);
});
