// A server in recovery grants advisory locks of its own, which exclude nobody on the primary.

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { AdvisoryLock, Pool } from 'foundation-utils/postgres';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { startPostgres } from '../../docs/examples/support/local-postgres.js';
import { eventually, usePostgres } from '../support/postgres.js';
import { startProxy } from '../support/proxy.js';

const primary = await usePostgres();
const standby = await startPostgres();
afterAll(() => standby[Symbol.asyncDispose]());

async function queryStandby(text) {
  await using pool = new Pool({ connectionString: standby.url });
  return (await pool.query(text)).rows;
}

const [{ data_directory }] = await queryStandby('SHOW data_directory');
await standby.stop();
writeFileSync(join(data_directory, 'standby.signal'), '');
await standby.start();

const CALLS = {
  lock: (lock) => lock.lock().then((held) => held.unlock()),
  tryLock: (lock) => lock.tryLock().then((held) => held.unlock()),
  withLock: (lock) => lock.withLock(() => {}),
};

test.each(Object.keys(CALLS))(
  '%s is refused in recovery, in one round trip, and the next call reaches the primary',
  async (method) => {
    const proxy = await startProxy(standby);
    let url = proxy.url;
    const pool = primary.pool({ minSize: 0, validateAfterIdleMs: Infinity }, () => url);
    await pool.use(() => {});
    url = primary.url;
    proxy.sent.length = 0;

    const lock = new AdvisoryLock(pool, 'a', { name: 'reports' });
    await expect(CALLS[method](lock)).rejects.toThrow(/"reports".*server is in recovery/);
    expect(proxy.sent.filter((message) => message.includes('SELECT'))).toHaveLength(1);
    expect(await queryStandby(`SELECT FROM pg_locks WHERE locktype = 'advisory'`)).toEqual([]);

    await CALLS[method](lock);
    await eventually(() => pool.stats()).toMatchObject({ created: 2, destroyed: 1 });
  },
);

test.each(Object.keys(CALLS))(
  '%s is refused in recovery even if another program holds the key there',
  async (method) => {
    const pool = new Pool({ connectionString: standby.url });
    onTestFinished(() => pool.end());
    const other = await pool.connect();
    onTestFinished(() => other.release(true));
    await other.query('SELECT pg_advisory_lock(7)');
    await expect(CALLS[method](new AdvisoryLock(pool, 7n))).rejects.toThrow('in recovery');
  },
);

test('a read-only session on a primary can take a lock', async () => {
  const options = '-c default_transaction_read_only=on';
  const lock = new AdvisoryLock(primary.pool({}, { ...primary.login, options }), 'a');
  expect(await lock.withLock(() => 'done')).toBe('done');
});
