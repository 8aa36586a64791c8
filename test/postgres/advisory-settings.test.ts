// The settings with which the server frees the lock of a holder that it can no longer reach.

import { AdvisoryLock } from 'foundation-utils/postgres';
import { expect, test } from 'vitest';
import { eventually, usePostgres } from '../support/postgres.js';
import { startProxy } from '../support/proxy.js';

const database = await usePostgres();
const WHILE_HELD = {
  tcp_keepalives_idle: '10',
  tcp_keepalives_interval: '2',
  tcp_keepalives_count: '5',
  tcp_user_timeout: '20000',
};
const NAMES = [...Object.keys(WHILE_HELD), 'idle_session_timeout'];

/** The `setting` or the `source` of each setting, by name. */
async function read(client, column = 'setting') {
  const text = `SELECT json_object_agg(name, ${column}) AS all FROM pg_settings WHERE name = ANY($1)`;
  return (await client.query(text, [NAMES])).rows[0].all;
}

/** A pool of one connection, and the client of that connection. */
async function poolOfOne(connection) {
  const pool = database.pool({ maxSize: 1, validateAfterIdleMs: Infinity }, connection);
  return { pool, client: await pool.use((client) => client) };
}

const SESSIONS = {
  'the defaults': { idleMs: '0' },
  'a short idle timeout from its login': {
    options: '-c idle_session_timeout=9s -c tcp_keepalives_idle=300',
    idleMs: '25000',
  },
  'a long idle timeout': { options: '-c idle_session_timeout=1d', idleMs: '86400000' },
  'an idle timeout that the user has switched off': {
    options: '-c idle_session_timeout=9s',
    set: 'SET idle_session_timeout = 0',
    idleMs: '0',
  },
  // These would have the server free the lock before the holder's signal fires.
  'short limits that the user has set': {
    set: `SET idle_session_timeout = 9500; SET tcp_user_timeout = '3s'; SET tcp_keepalives_idle = 1;
      SET tcp_keepalives_interval = 1; SET tcp_keepalives_count = 2`,
    idleMs: '25000',
  },
};

test.each(Object.entries(SESSIONS))(
  'a session with %s has the limits of a holder, and then its own again',
  async (_, { options, set, idleMs }) => {
    const { pool, client } = await poolOfOne({ ...database.login, options });
    if (set) await client.query(set);
    const before = [await read(client), await read(client, 'source')];
    for (const method of ['lock', 'tryLock']) {
      const held = await new AdvisoryLock(pool, 'a')[method]();
      const during = await read(client);
      await held.unlock();
      expect(during).toEqual({ ...WHILE_HELD, idle_session_timeout: idleMs });
      expect([await read(client), await read(client, 'source')]).toEqual(before);
    }
  },
);

test('a lock that was waited for restores what the session had before the wait', async () => {
  const first = await new AdvisoryLock(database.pool(), 'a').lock();
  const { pool, client } = await poolOfOne(database.url);
  await client.query('SET tcp_keepalives_idle = 77');
  const before = await read(client);
  const during = new AdvisoryLock(pool, 'a').withLock(() => read(client));
  await eventually(() => database.column('SELECT 1 FROM pg_locks WHERE NOT granted')).toEqual([1]);
  await first.unlock();
  expect(await during).toMatchObject(WHILE_HELD);
  expect(await read(client)).toEqual(before);
});

test('a tryLock that gets no lock changes nothing', async () => {
  await using _held = await new AdvisoryLock(database.pool(), 'a').lock();
  const { pool, client } = await poolOfOne(database.url);
  const before = await read(client);
  expect(await new AdvisoryLock(pool, 'a').tryLock()).toBeUndefined();
  expect(await read(client)).toEqual(before);
});

test('over a Unix socket, which has no keep-alives, the idle timeout is still raised', async () => {
  const [host] = await database.column('SHOW unix_socket_directories');
  const { pool, client } = await poolOfOne({ ...database.login, host });
  await client.query('SET idle_session_timeout = 9000');
  const before = [await read(client), await read(client, 'source')];
  const during = await new AdvisoryLock(pool, 'a').withLock(() => read(client));
  expect(during).toMatchObject({ tcp_keepalives_idle: '0', idle_session_timeout: '25000' });
  expect([await read(client), await read(client, 'source')]).toEqual(before);
});

test('a free lock takes one round trip, and its unlock another', async () => {
  const proxy = await startProxy(database);
  const options = '-c idle_session_timeout=9s';
  const { pool } = await poolOfOne({ connectionString: proxy.url, options });
  proxy.sent.length = 0;
  await new AdvisoryLock(pool, 'a').withLock(() => {});
  expect(proxy.sent).toHaveLength(2);
});
