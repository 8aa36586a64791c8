import { type Lockable, ResourcePool, SharedGuard, type StatedGuard } from 'foundation-utils';
import {
  AdvisoryLock,
  type AdvisoryLockGuard,
  Pool,
  postgresPool,
  type Transaction,
  transaction,
  withTransaction,
} from 'foundation-utils/postgres';
import { drizzle } from 'drizzle-orm/node-postgres';
import { PostgresDialect } from 'kysely';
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
  expectType<Promise<void>>(tx.rollback());
  expectError(tx.rollback('name'));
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

{
  const lock = new AdvisoryLock(pool, 'a', { name: 'reports' });
  expectType<Promise<AdvisoryLockGuard | undefined>>(lock.tryLock());
  expectType<Promise<boolean>>(lock.withLock(async (held) => held.signal.aborted));
  expectError(lock.withLock((held: string) => held));
  expectError(lock.tryLock({ attempts: 2 }));
}

postgresPool(new URL('postgres://localhost'));
postgresPool(async () => ({ password: await Promise.resolve('token') }));
postgresPool({ onConnect: (client) => client.query('SET ROLE app'), verify: (_, done) => done() });
postgresPool({ onReturn: (client) => expectType<pg.Client>(client), allowExitOnIdle: true });
// A config that was typed for pg.Pool compiles, as does a bare client's.
declare const theirConfig: pg.PoolConfig;
postgresPool(theirConfig);
expectError(postgresPool(() => 5));
expectError(postgresPool({ onConnect: 'SET ROLE app' }));

expectType<Promise<number>>(withTransaction(pool, async () => 1, { attempts: 3, readOnly: true }));
expectType<Promise<pg.Client>>(withTransaction(pool, (tx) => tx.resource));
expectError(withTransaction(pool, () => 1, { attempts: '3' }));
expectError(transaction(pool, { attempts: 3 }));
expectType<Promise<Transaction>>(transaction(pool, { lazyBegin: true }));
expectError(withTransaction(pool, () => 1, { lazyBegin: 'yes' }));

{
  await using tx = await transaction(pool, { discardOnAbort: true });
  await using savepoint = await tx.savepoint();
  expectType<Transaction>(savepoint);
  expectError(tx.savepoint('name'));
  // @ts-expect-error: a savepoint ends with a round trip.
  using _sync = await savepoint.savepoint();
}

{
  await using dropIn = new Pool({
    max: 5,
    maxWaiting: 100,
    onReturn: (client) => client.query(''),
  });
  expectAssignable<pg.Pool>(dropIn);
  expectAssignable<typeof pg.Pool>(Pool);
  expectType<Promise<pg.PoolClient>>(dropIn.connect());
  expectType<ResourcePool<pg.Client>>(dropIn.resources);
  expectType<Promise<Transaction>>(transaction(new Pool(theirConfig)));
  expectAssignable<Lockable>(new AdvisoryLock(dropIn, 'a'));
  expectType<PostgresDialect>(new PostgresDialect({ pool: dropIn }));
  expectType<Pool>(drizzle(dropIn).$client);
  expectError(new Pool({ maxSize: 'ten' }));
  expectAssignable<pg.Pool>(new Pool({ rollbackOnRelease: false }));
  expectError(new Pool({ rollbackOnRelease: 'no' }));
  dropIn
    .on('error', (error, client) => expectType<[Error, pg.PoolClient]>([error, client]))
    .on('acquire', (client) => expectType<pg.PoolClient>(client))
    .on('warning', ({ code }) =>
      expectType<'WARN_CONNECTION_LOST' | 'WARN_ROLLED_BACK' | 'WARN_CANCELLED'>(code),
    )
    .on('leak', ({ resource }) => expectType<pg.Client>(resource));
  expectError(dropIn.on('warnings', () => {}));
  expectError(dropIn.on('leak', (leak: string) => leak));
  expectError(transaction(dropIn as pg.Pool));
}

// A subclass that knows only pg.Pool's events still compiles.
class Logged extends Pool {
  override on<K extends 'error' | 'release' | 'connect' | 'acquire' | 'remove'>(
    event: K,
    listener: K extends 'error' | 'release'
      ? (error: Error, client: pg.PoolClient) => void
      : (client: pg.PoolClient) => void,
  ): this {
    return super.on(event, listener);
  }
}
expectAssignable<pg.Pool>(new Logged());
