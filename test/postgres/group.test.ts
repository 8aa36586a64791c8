import { setTimeout as sleep } from 'node:timers/promises';
import { PoolGroup } from 'foundation-utils';
import { Pool, withTransaction } from 'foundation-utils/postgres';
import { expect, test } from 'vitest';
import { poolsOn } from '../support/drop-in.js';
import { failure, insert, usePostgres } from '../support/postgres.js';

const database = await usePostgres();
const openPool = poolsOn(database);

test('a Pool and a postgresPool share a limit, which the server itself enforces here', async () => {
  const { password } = database.login;
  await database.column(`CREATE ROLE tenant LOGIN CONNECTION LIMIT 2 PASSWORD '${password}';
    GRANT ALL ON items TO tenant`);
  const login = { ...database.login, user: 'tenant' };
  const group = new PoolGroup({ maxSize: 2 });
  const pools = [openPool({ ...login, group }), openPool({ ...login, group })];
  pools.push(database.pool({ group }, login));
  const errors = [];
  for (const pool of pools) (pool.resources ?? pool).on('error', (error) => errors.push(error));
  const ids = Array.from({ length: 150 }, (_, id) => id);
  await Promise.all(
    ids.map((id) => withTransaction(pools[id % 3], (tx) => insert(tx.resource, id))),
  );
  expect([await database.items(), errors]).toEqual([ids, []]);
});

test("Pool's timeout keeps pg's words, and then names the group", async () => {
  const group = new PoolGroup({ maxSize: 1, name: 'tenants' });
  using _held = await database.pool({ group }).acquire();
  const { message } = await failure(openPool({ group, connectionTimeoutMillis: 20 }).query(''));
  expect(message).toBe(
    'timeout exceeded when trying to connect. It was waiting for room in the pool group ' +
      '"tenants", which is at its limit of 1',
  );
});

test.each(['min', 'minSize'])("Pool's %s is refused in a group", (name) => {
  const group = new PoolGroup({ maxSize: 5 });
  expect(() => new Pool({ group, [name]: 1 })).toThrow(`${name} must be 0`);
  expect(group.stats().pools).toBe(0);
});

test('Pool ignores a group or a fifo that is not meant for it, as pg.Pool does', async () => {
  const pool = openPool({ group: 'reporting', fifo: 'yes' });
  await pool.query('SELECT 1');
  expect(pool.options).toMatchObject({ group: 'reporting', fifo: 'yes' });
});

test.each([
  ['a reply renews', (client) => client.query('SELECT 2'), 0],
  ['a lease that sends nothing does not renew', () => {}, 1],
])('%s the grace of validateAfterIdleMs', async (_, work, pings) => {
  const pool = database.pool({ maxSize: 1, validateAfterIdleMs: 1000 });
  let checks = 0;
  pool.withHealthChecker(() => ++checks);
  {
    using lease = await pool.acquire();
    await sleep(1100);
    await work(lease.resource);
  }
  using _next = await pool.acquire();
  expect(checks).toBe(pings);
});
