// The work's own COMMIT and ROLLBACK, and savepoints that are left open, must not make a report false.

import { GuardConsumedError } from 'foundation-utils';
import {
  CommitUnknownError,
  transaction,
  TransactionRolledBackError,
  withTransaction,
} from 'foundation-utils/postgres';
import Cursor from 'pg-cursor';
import { describe, expect, test } from 'vitest';
import { canPipeline, eventually, failure, insert, usePostgres } from '../support/postgres.js';
import { startProxy } from '../support/proxy.js';

const database = await usePostgres();
const CONFLICT = `DO $$ BEGIN RAISE SQLSTATE '40001'; END $$`;
const ignore = () => {};

describe.each([false, true])('with lazyBegin %s', (lazyBegin) => {
  const options = lazyBegin ? { lazyBegin } : {};

  async function inserting() {
    const tx = await transaction(database.pool(), options);
    await insert(tx.resource, 1);
    return tx;
  }

  describe('a rollback that is asked for', () => {
    test.each([
      ['setState', (tx) => tx.setState('rollback')],
      ['a change of mind', (tx) => ['commit', 'rollback'].map((state) => tx.setState(state))],
      ['rollback()', (tx) => tx.rollback()],
      ['a rollback() that is not awaited', (tx) => void tx.rollback()],
    ])('by %s stores nothing, and withTransaction gives the result', async (_, ask) => {
      const pool = database.pool();
      const work = async (tx) => {
        await insert(tx.resource, 1);
        await ask(tx);
        return 'dry run';
      };
      expect(await withTransaction(pool, work, options)).toBe('dry run');
      expect([await database.items(), pool.stats().activeResources]).toEqual([[], 0]);
    });

    test.each([
      ['setState', (tx) => tx.setState('rollback')],
      ['rollback()', (tx) => tx.rollback()],
    ])("by %s after the work's own COMMIT is not reported as done", async (_, ask) => {
      const work = async (tx) => {
        await insert(tx.resource, 1);
        await tx.resource.query('COMMIT');
        await ask(tx);
      };
      const outcome = await failure(withTransaction(database.pool(), work, options));
      expect(outcome).toBeInstanceOf(CommitUnknownError);
    });

    test('can be taken back', async () => {
      const work = async (tx) => {
        tx.setState('rollback');
        await insert(tx.resource, 1);
        tx.setState('commit');
      };
      await withTransaction(database.pool(), work, options);
      expect(await database.items()).toEqual([1]);
    });

    test('by rollback() happens at once, whatever the state, and ends the guard', async () => {
      const pool = database.pool();
      await using tx = await transaction(pool, options);
      await insert(tx.resource, 1);
      tx.setState('commit');
      await tx.rollback();
      expect([tx.state, pool.stats().activeResources]).toEqual(['rollback', 0]);
      await expect(tx.rollback()).rejects.toThrow(GuardConsumedError);
      await expect(tx.commit()).rejects.toThrow(GuardConsumedError);
      expect(await database.items()).toEqual([]);
    });

    test('on a savepoint leaves the transaction usable', async () => {
      const tx = await inserting();
      const savepoint = await tx.savepoint();
      await insert(savepoint.resource, 2);
      await savepoint.rollback();
      await insert(tx.resource, 3);
      await tx.commit();
      await expect(tx.rollback()).rejects.toThrow(GuardConsumedError);
      expect(await database.items()).toEqual([1, 3]);
    });
  });

  describe('a savepoint that is left open', () => {
    test.each([
      ['it and then the transaction', (tx, savepoint) => [savepoint, tx]],
      ['the transaction and then it', (tx, savepoint) => [tx, savepoint]],
      ['one inside it and the transaction', async (tx, outer) => [await outer.savepoint(), tx]],
      [
        'one inside it and itself, when it is to be committed',
        async (_, outer) => (outer.setState('commit'), [await outer.savepoint(), outer]),
      ],
    ])('with writes through %s fails the commit', async (_, writers) => {
      const tx = await inserting();
      const [first, second] = await writers(tx, await tx.savepoint());
      await insert(first.resource, 2);
      await insert(second.resource, 3);
      const error = await failure(tx.commit());
      expect(error).toBeInstanceOf(TransactionRolledBackError);
      expect(error.message).toContain('savepoint was left open');
      expect(await database.items()).toEqual([]);
    });

    test('fails withTransaction in the same way', async () => {
      const work = async (tx) => {
        await insert((await tx.savepoint()).resource, 1);
        await insert(tx.resource, 2);
      };
      await expect(withTransaction(database.pool(), work, options)).rejects.toThrow(
        TransactionRolledBackError,
      );
      expect(await database.items()).toEqual([]);
    });

    test.each([
      ['the transaction alone', 'rollback', (tx) => [tx, tx], [1]],
      ['itself alone', 'rollback', (_, savepoint) => [savepoint, savepoint], [1]],
      ['both', 'commit', (tx, savepoint) => [savepoint, tx], [1, 2, 3]],
    ])('with writes through %s ends as its state %s says', async (_, state, writers, stored) => {
      const tx = await inserting();
      const savepoint = await tx.savepoint();
      const [first, second] = writers(tx, savepoint);
      await insert(first.resource, 2);
      await insert(second.resource, 3);
      savepoint.setState(state);
      await tx.commit();
      expect(await database.items()).toEqual(stored);
    });

    test('and has failed cannot be hidden by catching the error of commit()', async () => {
      const work = async (tx) => {
        await insert(tx.resource, 1);
        const savepoint = await tx.savepoint();
        savepoint.setState('commit');
        await failure(insert(savepoint.resource, 1));
        await failure(tx.commit());
      };
      await expect(withTransaction(database.pool(), work, options)).rejects.toThrow(
        TransactionRolledBackError,
      );
      expect(await database.items()).toEqual([]);
    });

    describe.each(['COMMIT', 'COMMIT; BEGIN', 'COMMIT AND CHAIN'])('at a %s', (text) => {
      test.each([
        ['commit', 'transaction'],
        ['rollback', 'transaction'],
        ['commit', 'savepoint'],
      ])('in the state %s makes the commit of the %s unknown', async (state, committed) => {
        await using tx = await inserting();
        const savepoint = await tx.savepoint();
        savepoint.setState(state);
        await savepoint.resource.query(text);
        const commit = committed === 'savepoint' ? savepoint.commit() : tx.commit();
        await expect(commit).rejects.toThrow(CommitUnknownError);
        expect(await database.items()).toEqual([1]);
      });
    });
  });

  describe.each(canPipeline ? [false, true] : [false])('with pipeline %s', (pipeline) => {
    const connection = pipeline ? { ...database.login, pipeline } : database.login;

    test.each(['ROLLBACK', 'COMMIT', '/* tag */ abort', 'ROLLBACK; SELECT 1'])(
      'work is not retried when a %j and a write are queued behind its conflict',
      async (ending) => {
        let runs = 0;
        const work = ({ resource }) =>
          Promise.all([resource.query(CONFLICT), resource.query(ending), insert(resource, ++runs)]);
        const pool = database.pool({}, connection);
        await expect(withTransaction(pool, work, { ...options, attempts: 3 })).rejects.toThrow();
        expect([runs, await database.items()]).toEqual([1, [1]]);
      },
    );

    test('work is retried when only writes and ROLLBACK TO are queued behind it', async () => {
      let runs = 0;
      const work = ({ resource }) => {
        const texts = ['SAVEPOINT a', CONFLICT, 'ROLLBACK TO a'];
        return Promise.all([
          ...texts.map((text) => resource.query(text)),
          insert(resource, ++runs),
        ]);
      };
      await failure(
        withTransaction(database.pool({}, connection), work, { ...options, attempts: 3 }),
      );
      expect([runs, await database.items()]).toEqual([3, []]);
    });
  });
});

test('work is not retried when the replies to its ROLLBACK and its write are lost', async () => {
  const proxy = await startProxy(database);
  let runs = 0;
  const work = async ({ resource }) => {
    runs++;
    const conflict = await failure(resource.query(CONFLICT));
    void proxy.silenceAfter('ROLLBACK');
    resource.query('ROLLBACK; INSERT INTO items VALUES (1)').catch(ignore);
    await eventually(database.items).toEqual([1]);
    proxy.cut();
    throw conflict;
  };
  await failure(withTransaction(database.pool({}, proxy.url), work, { attempts: 3 }));
  expect(runs).toBe(1);
});

async function commitAfter(send) {
  const tx = await transaction(database.pool());
  await insert(tx.resource, 1);
  await send(tx.resource);
  await insert(tx.resource, 2);
  return tx.commit();
}

test.each([
  '/* tag */ ROLLBACK AND CHAIN',
  '-- tag\nrollback and chain',
  'ROLLBACK /* a /* nested */ tag */ WORK -- to\n AND CHAIN',
  'ABORT TRANSACTION AND/**/CHAIN',
  `SELECT ';', $x$ ; $x$, E'\\';'; ROLLBACK AND CHAIN`,
  'SAVEPOINT a; ROLLBACK TO a; /**/ ROLLBACK AND CHAIN',
  'ROLLBACK; SELECT 1; BEGIN',
])('after %j the outcome is unknown', async (text) => {
  await expect(commitAfter((client) => client.query(text))).rejects.toThrow(CommitUnknownError);
  expect(await database.items()).toEqual([2]);
});

test.each(
  Object.entries({
    'a COMMIT AND CHAIN in a failed transaction': async (client) => {
      await failure(client.query('SELECT 1 / 0'));
      await client.query('COMMIT AND CHAIN');
    },
    'a cursor that rolls back and chains': (client) =>
      client.query(new Cursor('/* tag */ ROLLBACK AND CHAIN')).read(1),
    'a string that we and the server read differently': async (client) => {
      await client.query('SET LOCAL standard_conforming_strings = off');
      await client.query(`SELECT '\\''; ROLLBACK AND CHAIN; --'`);
    },
  }),
)('after %s the outcome is unknown', async (_, send) => {
  await expect(commitAfter(send)).rejects.toThrow(CommitUnknownError);
  expect(await database.items()).toEqual([2]);
});

test('a ROLLBACK AND CHAIN is noticed when it is called by its name alone', async () => {
  const pool = database.pool({ maxSize: 1 });
  await pool.use(async (client) => {
    await client.query('BEGIN');
    await client.query({ name: 'again', text: 'ROLLBACK AND CHAIN' });
    await client.query('ROLLBACK');
  });
  const work = (tx) => insert(tx.resource, 1).then(() => tx.resource.query({ name: 'again' }));
  await expect(withTransaction(pool, work)).rejects.toThrow(CommitUnknownError);
});

test.each([
  'SAVEPOINT a; /* tag */ ROLLBACK /* and chain */ TRANSACTION TO SAVEPOINT a',
  `SELECT '; ROLLBACK AND CHAIN', $$; ROLLBACK AND CHAIN$$ AS "; ROLLBACK AND CHAIN"`,
  `SELECT E'\\'; ROLLBACK', (1); ; SAVEPOINT a -- ; ROLLBACK\n; ROLLBACK TO a`,
])('after %j, which does not end the transaction, the commit resolves', async (text) => {
  await commitAfter((client) => client.query(text));
  expect(await database.items()).toEqual([1, 2]);
});
