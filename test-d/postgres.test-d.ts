import { type Lockable, ResourcePool, SharedGuard, type StatedGuard } from 'foundation-utils';
import { AdvisoryLock, type AdvisoryLockGuard, postgresPool } from 'foundation-utils/postgres';
import { type Transaction, transaction } from 'foundation-utils/postgres';
import type pg from 'pg';
import { expectAssignable, expectError, expectType } from 'tsd';

const pool = postgresPool({ host: '127.0.0.1' }, { maxSize: 5 });
expectType<ResourcePool<pg.Client>>(pool);
expectError(postgresPool(undefined));
expectError(postgresPool({ max: 5 }));

{
  await using tx = await transaction(pool, { isolation: 'serializable', timeoutMs: 5 });
  expectType<Transaction>(tx);
  expectAssignable<StatedGuard<pg.Client, 'commit' | 'rollback', Promise<void>>>(tx);
  expectType<pg.Client>(tx.resource);
  expectType<'commit' | 'rollback'>(tx.state);
  expectType<Promise<void>>(tx.commit());
  expectType<Promise<number>>(tx.withScope(() => Math.random()));
  expectError(tx.setState('comit'));

  // @ts-expect-error: a transaction ends with a round trip.
  using _sync = await transaction(pool);
}
expectError(transaction(pool, { isolation: 'snapshot' }));
expectError(transaction(new ResourcePool({}, () => 'not a client')));

{
  const lock = new AdvisoryLock(pool, 1n);
  expectAssignable<Lockable>(lock);
  await using shared = new SharedGuard(lock);
  await using held = await shared.lock({ timeoutMs: 5 });
  expectType<AdvisoryLockGuard>(held);
  expectType<AbortSignal>(held.signal);

  // @ts-expect-error: so does an unlock.
  using _held = await lock.lock();
  // @ts-expect-error: and a SharedGuard may have to unlock.
  using _shared = new SharedGuard(lock);
}
expectError(new AdvisoryLock(pool, 1));
