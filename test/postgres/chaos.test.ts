// Twenty callers run transactions without pause while the server or the network fails under them.

import { setTimeout as sleep } from 'node:timers/promises';
import { CommitUnknownError, transaction } from 'foundation-utils/postgres';
import { expect, test } from 'vitest';
import { eventually, usePostgres } from '../support/postgres.js';
import { startProxy } from '../support/proxy.js';

const database = await usePostgres();

function startLoad(pool) {
  const load = { committed: [], notCommitted: [], unknown: [], errors: [] };
  let next = 0;
  let running = true;
  async function one(id) {
    await using tx = await transaction(pool);
    await tx.resource.query('INSERT INTO items VALUES ($1)', [id]);
    if (id % 5 !== 0) tx.setState('commit');
    return tx.state === 'commit' ? load.committed : load.notCommitted;
  }
  const callers = Array.from({ length: 20 }, async () => {
    for (let id = next++; running; id = next++) {
      const outcome = await one(id).catch((error) => {
        load.errors.push(error);
        return error instanceof CommitUnknownError ? load.unknown : load.notCommitted;
      });
      outcome.push(id);
    }
  });
  return Object.assign(load, {
    progress: () =>
      eventually(() => load.committed.length).toBeGreaterThan(load.committed.length + 30),
    /** A newcomer behind the whole load must be served within 2 s. */
    async recovery() {
      const signal = AbortSignal.timeout(2000);
      const ping = () => pool.use((client) => client.query('SELECT 1'), { signal });
      while (!(await ping().catch(() => signal.throwIfAborted())));
      await load.progress();
    },
    async audit() {
      running = false;
      await Promise.all(callers);
      const stored = new Set(await database.items());
      expect(load.committed.filter((id) => !stored.has(id))).toEqual([]);
      expect(load.notCommitted.filter((id) => stored.has(id))).toEqual([]);
      expect(pool.stats()).toMatchObject({ activeResources: 0, waiting: 0 });
      await pool.close();
      await eventually(database.states).toEqual([]);
    },
  });
}

test('backends are killed again and again', async () => {
  const pool = database.pool();
  const load = startLoad(pool);
  for (let round = 0; round < 5; round++) {
    await load.progress();
    await database.killAll();
  }
  await load.recovery();
  expect(load.errors.length).toBeGreaterThan(0);
  await load.audit();
});

test.each(['fast', 'immediate'])('the server has a %s stop, and is restarted', async (mode) => {
  const load = startLoad(database.pool());
  await load.progress();
  await database.stop(mode);
  const refusal = await database
    .pool({ minSize: 0 })
    .acquire({ timeoutMs: 1000 })
    .catch((error) => error);
  // Long enough for the backoff to reach its longest.
  await sleep(mode === 'fast' ? 2500 : 0);
  await database.start();
  await load.recovery();
  expect(refusal).toMatchObject({ name: 'ResourceCreateError', cause: { code: 'ECONNREFUSED' } });
  await load.audit();
});

test.each(['resume', 'cut'])('the network goes silent after a COMMIT, until a %s', async (end) => {
  const proxy = await startProxy(database);
  const pool = database.pool({ acquireTimeoutMs: 300, validateTimeoutMs: 200 }, proxy.url);
  const load = startLoad(pool);
  await load.progress();
  await proxy.silenceAfter('COMMIT');
  await eventually(() => pool.stats().timedOut).toBeGreaterThan(20);
  proxy[end]();
  await load.recovery();
  expect(load.unknown.length > 0).toBe(end === 'cut');
  await load.audit();
});

test('max_connections is below maxSize, and every caller is still served', async () => {
  await database.stop();
  await database.start({ max_connections: 4, superuser_reserved_connections: 0 });
  const pool = database.pool({ maxSize: 10 });
  const refusals = [];
  pool.on('error', (error) => refusals.push(error.code));
  const load = startLoad(pool);
  await eventually(() => refusals.length).toBeGreaterThan(8);
  await load.progress();
  expect([load.errors, new Set(refusals)]).toEqual([[], new Set(['53300'])]);
  expect(pool.stats().totalResources).toBeLessThanOrEqual(4);
  // The audit needs a connection of its own.
  await database.stop();
  await database.start();
  await load.recovery();
  await load.audit();
});
