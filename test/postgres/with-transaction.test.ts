import { getEventListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { GuardConsumedError, StatedGuard, trackGuards } from 'foundation-utils';
import {
  CommitUnknownError,
  transaction,
  TransactionRolledBackError,
  withTransaction,
} from 'foundation-utils/postgres';
import Cursor from 'pg-cursor';
import { describe, expect, test } from 'vitest';
import { eventually, failure, insert, usePostgres } from '../support/postgres.js';
import { startProxy } from '../support/proxy.js';

const database = await usePostgres();
const raise = (tx, code) => tx.resource.query(`DO $$ BEGIN RAISE SQLSTATE '${code}'; END $$`);
const oops = new Error('oops');

describe('withTransaction', () => {
  test('commits when the work resolves, and rolls back when it throws', async () => {
    const pool = database.pool();
    expect(await withTransaction(pool, (tx) => insert(tx.resource, 1).then(() => 'done'))).toBe(
      'done',
    );
    const throwing = withTransaction(pool, async (tx) => {
      await insert(tx.resource, 2);
      tx.setState('commit');
      throw oops;
    });
    await expect(throwing).rejects.toBe(oops);
    expect(await withTransaction(pool, (tx) => tx.state)).toBe('rollback');
    expect(await database.items()).toEqual([1]);
  });

  test('lets the work end the transaction, but not hide a commit that failed', async () => {
    const pool = database.pool();
    await withTransaction(pool, (tx) => insert(tx.resource, 1).then(() => tx.commit()));
    await withTransaction(pool, (tx) => insert(tx.resource, 2).then(() => tx.cleanupNow()));
    const hiding = withTransaction(pool, (tx) =>
      failure(insert(tx.resource, 1)).then(() => failure(tx.commit())),
    );
    await expect(hiding).rejects.toThrow(TransactionRolledBackError);
    expect(await database.items()).toEqual([1]);
  });

  test('bad input is a rejection that borrows nothing', async () => {
    const pool = database.pool();
    await expect(withTransaction(pool)).rejects.toThrow('work must be a function');
    for (const options of [
      { attempts: 0 },
      { attempts: 1.5 },
      { retries: 1 },
      { discardOnAbort: 1 },
    ]) {
      await expect(withTransaction(pool, () => {}, options)).rejects.toThrow(
        Object.keys(options)[0],
      );
    }
    expect(pool.stats().acquired).toBe(0);
  });

  test('serializable increments that conflict all count', async () => {
    await database.column('INSERT INTO items VALUES (0)');
    const pool = database.pool({ maxSize: 5 });
    let runs = 0;
    const increment = async ({ resource }) => {
      runs++;
      const { rows } = await resource.query('SELECT id, pg_sleep(0.01) FROM items');
      await resource.query('UPDATE items SET id = $1', [rows[0].id + 1]);
    };
    const options = { isolation: 'serializable', attempts: Infinity };
    await Promise.all(Array.from({ length: 15 }, () => withTransaction(pool, increment, options)));
    expect(await database.items()).toEqual([15]);
    expect(runs).toBeGreaterThan(15);
  });

  test.each([
    ['a serialization failure', 3, (tx) => raise(tx, '40001')],
    ['a deadlock', 3, (tx) => raise(tx, '40P01')],
    [
      'a wrapped conflict',
      3,
      (tx) => raise(tx, '40001').catch((cause) => Promise.reject(new Error('', { cause }))),
    ],
    ['a conflict that is caught', 3, (tx) => failure(raise(tx, '40001'))],
    [
      'a statement after a conflict',
      3,
      (tx) => failure(raise(tx, '40001')).then(() => insert(tx.resource, 2)),
    ],
    [
      'a conflict at the commit',
      3,
      (tx) =>
        tx.resource.query(`CREATE FUNCTION pg_temp.late() RETURNS trigger LANGUAGE plpgsql AS
            $$ BEGIN RAISE SQLSTATE '40001'; END $$;
          CREATE CONSTRAINT TRIGGER late AFTER INSERT ON items DEFERRABLE INITIALLY DEFERRED
            FOR EACH ROW EXECUTE FUNCTION pg_temp.late();
          INSERT INTO items VALUES (1)`),
    ],
    ['any other error', 1, (tx) => raise(tx, '23505')],
    ['a throw of nothing', 1, () => Promise.reject(undefined)],
    [
      "a conflict after the work's own COMMIT",
      1,
      (tx) => tx.resource.query('COMMIT').then(() => raise(tx, '40001')),
    ],
    [
      'a conflict after the commit',
      1,
      (tx) => tx.commit().then(() => Promise.reject({ code: '40001' })),
    ],
    [
      "another transaction's unknown commit",
      1,
      () => Promise.reject(new CommitUnknownError('', { cause: { code: '40001' } })),
    ],
  ])('after %s the work has run %i times of 3', async (_, expected, fail) => {
    let runs = 0;
    await failure(withTransaction(database.pool(), (tx) => (runs++, fail(tx)), { attempts: 3 }));
    expect(runs).toBe(expected);
  });

  test('by default it does not retry, nor after an abort or a commit that is cut off', async () => {
    const proxy = await startProxy(database);
    const pool = database.pool({}, proxy.url);
    const controller = new AbortController();
    let runs = 0;
    await expect(withTransaction(pool, (tx) => (runs++, raise(tx, '40001')))).rejects.toMatchObject(
      { code: '40001' },
    );
    const aborting = (tx) => (runs++, controller.abort('gone'), raise(tx, '40001'));
    await expect(
      withTransaction(pool, aborting, { attempts: 3, signal: controller.signal }),
    ).rejects.toBe('gone');
    void proxy.silenceAfter('COMMIT').then(() => proxy.cut());
    await expect(withTransaction(pool, () => runs++, { attempts: 3 })).rejects.toThrow(
      CommitUnknownError,
    );
    expect(runs).toBe(3);
  });
});

describe('discardOnAbort', () => {
  const SLOW = 'INSERT INTO items SELECT 2 FROM pg_sleep(600)';
  const abortOnceRunning = (text) => {
    const controller = new AbortController();
    const aborted = eventually(database.running)
      .toEqual([text])
      .then(() => controller.abort('gone'));
    return { aborted, options: { signal: controller.signal, discardOnAbort: true } };
  };

  test.each([
    ['use', (pool, options) => pool.use((client) => client.query(SLOW), options)],
    [
      'withTransaction',
      (pool, options) => withTransaction(pool, (tx) => tx.resource.query(SLOW), options),
    ],
    [
      'a commit that waits',
      (pool, options) => withTransaction(pool, (tx) => void tx.resource.query(SLOW), options),
    ],
    [
      'work that ignores it',
      (pool, options) =>
        withTransaction(
          pool,
          (tx) => tx.resource.query(SLOW).catch(() => new Promise(() => {})),
          options,
        ),
    ],
  ])('cancels the statement of %s, which rejects with the reason', async (_, run) => {
    const pool = database.pool({ minSize: 0 });
    const { aborted, options } = abortOnceRunning(SLOW);
    await Promise.all([expect(run(pool, options)).rejects.toBe('gone'), aborted]);
    await pool.close();
    expect([await database.states(), await database.items()]).toEqual([[], []]);
  });

  test('ends a transaction, whose commit then says that it was rolled back', async () => {
    const controller = new AbortController();
    const tx = await transaction(database.pool(), {
      signal: controller.signal,
      discardOnAbort: true,
    });
    await insert(tx.resource, 1);
    controller.abort();
    await expect(insert(tx.resource, 2)).rejects.toThrow(GuardConsumedError);
    await expect(tx.savepoint()).rejects.toThrow(TransactionRolledBackError);
    await expect(tx.commit()).rejects.toThrow(TransactionRolledBackError);
    expect(await database.items()).toEqual([]);
  });

  test.each([
    ['withTransaction', () => {}],
    ['its work', (tx) => tx.commit()],
  ])('does not hide a commit by %s that has gone through', async (_, end) => {
    const proxy = await startProxy(database);
    const controller = new AbortController();
    const { signal } = controller;
    void proxy.silenceAfter('COMMIT');
    const work = (tx) =>
      insert(tx.resource, 1)
        .then(() => end(tx))
        .then(() => 'stored');
    const outcome = withTransaction(database.pool({}, proxy.url), work, {
      signal,
      discardOnAbort: true,
    });
    await eventually(database.items).toEqual([1]);
    controller.abort('gone');
    await sleep(20);
    proxy.resume();
    expect([await outcome, getEventListeners(signal, 'abort')]).toEqual(['stored', []]);
  });
});

describe('a savepoint', () => {
  test('is undone unless it is committed, and leaves the transaction usable', async () => {
    await using tx = await transaction(database.pool());
    await insert(tx.resource, 1);
    {
      await using savepoint = await tx.savepoint();
      expect(savepoint).toBeInstanceOf(StatedGuard);
      await insert(savepoint.resource, 2);
      await failure(insert(savepoint.resource, 1));
    }
    {
      await using outer = await tx.savepoint();
      await insert(outer.resource, 3);
      for (const [id, state] of [
        [4, 'rollback'],
        [5, 'commit'],
      ]) {
        await using inner = await outer.savepoint();
        await insert(inner.resource, id);
        inner.setState(state);
      }
      await outer.commit();
    }
    await tx.commit();
    expect(await database.items()).toEqual([1, 3, 5]);
  });

  test('cannot be committed after a failure in it, nor be used after its end', async () => {
    await using tx = await transaction(database.pool());
    const savepoint = await tx.savepoint();
    const view = savepoint.resource;
    await insert(view, 1);
    const duplicate = failure(insert(view, 1));
    const error = await failure(savepoint.commit());
    expect([error.name, error.cause]).toEqual(['TransactionRolledBackError', await duplicate]);
    await expect(insert(view, 2)).rejects.toThrow(GuardConsumedError);
    await expect(savepoint.savepoint()).rejects.toThrow(GuardConsumedError);
    await insert(tx.resource, 3);
    await tx.commit();
    expect(await database.items()).toEqual([3]);
  });

  test('cannot be opened beside another, nor in a failed transaction', async () => {
    using tracker = trackGuards();
    await using tx = await transaction(database.pool());
    const [first, second] = await Promise.all([tx.savepoint(), failure(tx.savepoint())]);
    expect(second.message).toContain('A savepoint is open already');
    await first.commit();
    await failure(tx.resource.query('SELECT 1 / 0'));
    for (const _ of [1, 2]) await expect(tx.savepoint()).rejects.toMatchObject({ code: '25P02' });
    expect(tracker.open()).toHaveLength(1);
  });

  test.each([
    ['commit', 'commit', [1, 2]],
    ['commit', 'rollback', [1]],
    ['rollback', 'commit', []],
  ])('that is open at a %s, in the state %s, ends with it', async (outer, inner, stored) => {
    const pool = database.pool({ maxSize: 1 });
    const tx = await transaction(pool);
    await insert(tx.resource, 1);
    const savepoint = await tx.savepoint();
    const view = savepoint.resource;
    await insert(view, 2);
    savepoint.setState(inner);
    tx.setState(outer);
    await Promise.all([
      tx.cleanupNow(),
      expect(insert(view, 3)).rejects.toThrow(GuardConsumedError),
    ]);
    await using next = await transaction(pool);
    await savepoint.cleanupNow();
    await next.commit();
    expect([await database.items(), pool.stats().created]).toEqual([stored, 1]);
  });

  test('that is opening or ending when its transaction rolls back sends nothing more', async () => {
    const pool = database.pool({ maxSize: 1 });
    const first = await transaction(pool);
    const [late] = await Promise.all([failure(first.savepoint()), first.cleanupNow()]);
    expect(late).toBeInstanceOf(GuardConsumedError);
    const second = await transaction(pool);
    const savepoint = await second.savepoint();
    await failure(savepoint.resource.query('SELECT 1 / 0'));
    await Promise.all([failure(savepoint.commit()), second.cleanupNow()]);
    await withTransaction(pool, (tx) => insert(tx.resource, 1));
    expect([await database.items(), pool.stats().created]).toEqual([[1], 1]);
  });

  test.each(['commit', 'rollback'])(
    'whose %s meets an open cursor takes the transaction with it',
    async (state) => {
      const tx = await transaction(database.pool());
      await insert(tx.resource, 1);
      const savepoint = await tx.savepoint();
      savepoint.resource.query(new Cursor('SELECT generate_series(1, 9)'));
      savepoint.setState(state);
      await expect(tx.commit()).rejects.toThrow(TransactionRolledBackError);
      expect(await database.items()).toEqual([]);
    },
  );

  test('whose statement is only slow is rolled back alone', async () => {
    await using tx = await transaction(database.pool({ validateTimeoutMs: 100 }));
    const savepoint = await tx.savepoint();
    void savepoint.resource.query('INSERT INTO items SELECT 1 FROM pg_sleep(0.4)');
    await savepoint.cleanupNow();
    await insert(tx.resource, 2);
    await tx.commit();
    expect(await database.items()).toEqual([2]);
  });

  test('that is handed over leaves its work to the transaction', async () => {
    await using tx = await transaction(database.pool());
    const savepoint = await tx.savepoint();
    await insert(savepoint.resource, 1);
    expect(savepoint.intoInner() === tx.resource).toBe(true);
    await (await tx.savepoint()).cleanupNow();
    await tx.commit();
    expect(await database.items()).toEqual([1]);
  });
});
