// How a `ResourcePool` retries while a real server is down, or refuses its password.

import { setTimeout as sleep } from 'node:timers/promises';
import { ResourceCreateError, ResourcePool } from 'foundation-utils';
import { describe, expect, test } from 'vitest';
import { eventually } from '../support/postgres.js';
import { startMariaDb } from './mariadb.js';
import { startRedis } from './redis.js';

describe.each([
  ['MariaDB', startMariaDb, /Access denied/],
  ['Redis', startRedis, /WRONGPASS/],
])('on %s', (_name, startServer, wrongPassword) => {
  test('50 waiting callers are all served after a restart of 600 ms', async () => {
    const server = await startServer();
    await using pool = new ResourcePool({}, server.factory('ours'));
    const call = () => pool.use((connection) => server.call(connection, 'ours'));
    await pool.ready();
    await call();

    await server.stop();
    // This call finds out that the pool's one connection is dead.
    await expect(call()).rejects.toThrow();
    const outcomes = Promise.allSettled(Array.from({ length: 50 }, call));
    await sleep(600);
    expect(pool.stats()).toMatchObject({ waiting: 50, totalResources: 0 });
    await server.start();

    expect((await outcomes).filter(({ status }) => status === 'rejected')).toEqual([]);
  });

  test('with a wrong password and nobody waiting, logins become rare', async () => {
    const server = await startServer();
    await server.changePassword();
    await using pool = new ResourcePool({}, server.factory('ours'));

    // The first delays are short. By the ninth login they have grown to seconds.
    await eventually(() => server.refusedLogins()).toBeGreaterThanOrEqual(9);
    const before = await server.refusedLogins();
    await sleep(4000);
    expect((await server.refusedLogins()) - before).toBeLessThanOrEqual(1);

    // A caller does not have to sit out the long delay.
    await server.restorePassword();
    const count = await pool.use((connection) => server.call(connection, 'ours'), {
      timeoutMs: 3000,
    });
    expect(count).toBe(1);
  });

  test('once `retryCreate` has returned false, only a caller causes a login', async () => {
    const server = await startServer();
    await server.changePassword();
    const retryCreate = (error) => (wrongPassword.test(error.message) ? false : undefined);
    await using pool = new ResourcePool({ retryCreate }, server.factory('ours'));
    const call = () => pool.use((connection) => server.call(connection, 'ours'));

    // The one login is the pool's attempt to reach its minimum size.
    await expect(pool.ready()).rejects.toThrow(ResourceCreateError);
    await sleep(1500);
    expect(await server.refusedLogins()).toBe(1);

    await expect(call()).rejects.toThrow(ResourceCreateError);
    await sleep(500);
    expect(await server.refusedLogins()).toBe(2);

    await server.restorePassword();
    expect(await call()).toBe(1);
  });
});
