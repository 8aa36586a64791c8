// What is checked before a new connection's first loan.

import { createRequire } from 'node:module';
import { ResourcePool } from 'foundation-utils';
import {
  OpenTransactionError,
  Pool,
  postgresPool,
  withTransaction,
} from 'foundation-utils/postgres';
import pg from 'pg';
import { describe, expect, onTestFinished, test } from 'vitest';
import { poolsOn, processWarnings } from '../support/drop-in.js';
import { eventually, failure, insert, usePostgres } from '../support/postgres.js';

const database = await usePostgres();
const { login } = database;
const openPool = poolsOn(database);

describe('a transaction that is left open', () => {
  test("by a health check does not swallow the first borrower's write", async () => {
    const pool = database.pool({ maxSize: 1 }).withHealthChecker((client) => client.query('BEGIN'));
    await pool.ready();
    await pool.healthCheck();
    await pool.use((client) => insert(client, 1));
    expect(await database.items()).toEqual([1]);
  });

  const begin = (client) => client.query('BEGIN');

  describe.each([
    ['onConnect', { onConnect: begin }],
    ['an onConnect that does not await it', { onConnect: (client) => void begin(client) }],
    [
      'an onConnect that hides its failure',
      { onConnect: (client) => failure(client.query('BEGIN; SELECT 1 / 0')) },
    ],
    ['verify', { verify: (client, done) => client.query('BEGIN', done) }],
  ])('by %s', (_, hooks) => {
    test('fails the create of a postgresPool', async () => {
      const pool = database.pool({ minSize: 0, createAttempts: 1 }, { ...login, ...hooks });
      const error = await failure(pool.use((client) => insert(client, 1)));
      expect(error.name).toBe('ResourceCreateError');
      expect(error.cause).toBeInstanceOf(OpenTransactionError);
      expect(error.cause.message).toContain('onConnect');
      await eventually(database.states).toEqual([]);
    });

    test('fails the checkout of a Pool', async () => {
      await expect(insert(openPool(hooks), 1)).rejects.toThrow(OpenTransactionError);
    });
  });

  test('by a connect listener fails the checkout too', async () => {
    const pool = openPool().on('connect', (client) => void begin(client));
    await expect(insert(pool, 1)).rejects.toThrow('rollbackOnRelease');
  });

  test('is allowed with rollbackOnRelease: false', async () => {
    const pool = openPool({ max: 1, rollbackOnRelease: false, onConnect: begin });
    await insert(pool, 1);
    expect([(await pool.query('TABLE items')).rowCount, await database.items()]).toEqual([1, []]);
  });

  test('is no fault if the hook has ended it', async () => {
    const onConnect = (client) => ['BEGIN', 'COMMIT'].forEach((text) => void client.query(text));
    await insert(openPool({ onConnect }), 1);
    expect(await database.items()).toEqual([1]);
  });
});

describe('a pg that lacks what we read', () => {
  const { version } = createRequire(import.meta.url)('../../package.json');
  const namingBoth = (member) =>
    new RegExp(`^foundation-utils ${version} does not work with pg 8\\.\\d+\\.\\d+, .*${member}`);

  function replace(name, value) {
    const original = pg.Client.prototype[name];
    if (value === undefined) delete pg.Client.prototype[name];
    else pg.Client.prototype[name] = value;
    onTestFinished(() => void (pg.Client.prototype[name] = original));
  }

  test('is refused at once if it is older than 8.21', async () => {
    replace('getTransactionStatus', undefined);
    const message = namingBoth('getTransactionStatus');
    expect(() => new Pool(login)).toThrow(message);
    expect(() => postgresPool(login)).toThrow(message);
    await using own = new ResourcePool({ minSize: 0 }, () => new pg.Client(login).connect());
    await expect(withTransaction(own, () => {})).rejects.toThrow(message);
  });

  test.each(['_queryable', '_ending', 'readyForQuery', '_activeQuery', 'secretKey'])(
    'fails the checkout if its client has no %s',
    async (member) => {
      const connect = Reflect.get(pg.Client.prototype, 'connect');
      replace('connect', function (callback) {
        return connect.call(
          this,
          callback &&
            ((error) =>
              setImmediate(() => {
                delete this[member];
                callback(error);
              })),
        );
      });
      await expect(openPool().query('SELECT 1')).rejects.toThrow(namingBoth(member));
      await eventually(database.states).toEqual([]);
    },
  );

  test("is served with one warning if it is a Client of the user's own", async () => {
    const warnings = processWarnings();
    class Limited extends pg.Client {
      getTransactionStatus = undefined;
    }
    const pool = openPool({ Client: Limited });
    await Promise.all([1, 2, 3].map((id) => insert(pool, id)));
    await using own = new ResourcePool(
      {},
      { create: () => new Limited(login).connect(), destroy: (client) => client.end() },
    );
    await withTransaction(own, (tx) => insert(tx.resource, 4));
    expect(await database.items()).toEqual([1, 2, 3, 4]);
    expect(warnings).toEqual([
      {
        code: 'WARN_UNCHECKED_CLIENT',
        message: expect.stringMatching(/Limited.*getTransactionStatus/),
      },
    ]);
  });

  test('a subclass that lacks nothing gets no warning', async () => {
    const warnings = processWarnings();
    await insert(openPool({ Client: class extends pg.Client {} }), 1);
    expect(warnings).toEqual([]);
  });
});
