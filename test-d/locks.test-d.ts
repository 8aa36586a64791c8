import { expectAssignable, expectError, expectNotAssignable, expectType } from 'tsd';
import {
  type DeadlockDetector,
  DeadlockError,
  detectDeadlocks,
  type Guard,
  KeyedMutex,
  type KeyedMutexGuard,
  type Lockable,
  type LockOptions,
  LockTimeoutError,
  Mutex,
  type MutexGuard,
  type MutexOptions,
  PoisonError,
  Semaphore,
  type SemaphoreGuard,
  SharedGuard,
  type WaitOptions,
} from 'foundation-utils';

declare const signal: AbortSignal;
declare const remote: Lockable<Guard<string, Promise<void>>>;
declare const unknownLock: Lockable;

const mutex = new Mutex(0);

// The value's type is inferred, and reaches every way of locking.
{
  expectType<Mutex<number>>(mutex);
  expectType<Mutex<string[]>>(new Mutex(['a'], { poisonOnError: true }));
  expectType<Promise<MutexGuard<number>>>(mutex.lock());
  expectType<MutexGuard<number> | undefined>(mutex.tryLock());
  expectType<Promise<number>>(mutex.withLock((held) => held.value));
  expectType<Promise<string>>(mutex.withLock(async (held) => held.value.toFixed(), { signal }));
  expectType<boolean>(mutex.isLocked);
  expectType<boolean>(mutex.isPoisoned);
  expectType<void>(mutex.clearPoison());
  expectError(mutex.value);
  expectError(mutex.unlock());
  expectError((mutex.isLocked = false));
}

// A hold ends synchronously, so plain `using` serves.
{
  using held = await mutex.lock({ signal, timeoutMs: 1, priority: 1, ignorePoison: true });
  using _maybe = mutex.tryLock({ ignorePoison: true });
  expectType<number>(held.value);
  expectType<void>(held.unlock());
  expectType<void>(held.poison(new Error()));
  expectError((held.value = 'one'));
  // @ts-expect-error
  using _notAwaited = mutex.lock();
}

// Options and errors.
{
  expectAssignable<MutexOptions>({ poisonOnError: undefined });
  expectAssignable<LockOptions>({} as WaitOptions);
  expectError(new Mutex(0, { poison: true }));
  expectError(mutex.lock({ timeout: 1 }));
  expectError(mutex.lock({ timeoutMs: '1' }));
  expectError(mutex.tryLock({ timeoutMs: 1 }));
  expectType<'ERR_LOCK_TIMEOUT'>(new LockTimeoutError().code);
  expectType<'ERR_LOCK_POISONED'>(new PoisonError().code);
}

// A shared guard has the options, the guard and the asyncness of its lockable.
{
  expectAssignable<Lockable>(mutex);
  expectAssignable<Lockable<MutexGuard<number>>>(mutex);
  expectNotAssignable<Lockable>({ lock: async () => 1 });
  expectError(new SharedGuard({}));
  expectError(new SharedGuard(new KeyedMutex()));
  expectError(new SharedGuard(new KeyedMutex<string>()));

  using shared = new SharedGuard(mutex);
  expectType<Mutex<number>>(shared.resource);
  expectType<Promise<MutexGuard<number>>>(shared.lock({ ignorePoison: true }));
  expectType<void>(shared.cleanupNow());

  await using far = new SharedGuard(remote);
  expectType<Promise<Guard<string, Promise<void>>>>(far.lock({ timeoutMs: 1 }));
  expectError(far.lock({ ignorePoison: true }));
  // @ts-expect-error
  using _far = new SharedGuard(remote);
  // @ts-expect-error
  using _unknown = new SharedGuard(unknownLock);
}

// A mutex may have no value, unless its type needs one.
{
  expectType<Mutex>(new Mutex());
  expectAssignable<Mutex<undefined>>(new Mutex());
  expectType<Mutex<undefined>>(new Mutex(undefined, { name: 'orders' }));
  expectType<Mutex<string | undefined>>(new Mutex<string | undefined>());
  expectAssignable<Mutex<void>>(new Mutex<void>());
  expectError(new Mutex<number>());
  expectError(new Mutex(0, { name: 1 }));
  const wrap = <T>(value: T) => new Mutex(value);
  expectType<Mutex<string>>(wrap('a'));
  const maker =
    <A extends unknown[], R>(Kind: new (...args: A) => R) =>
    (...args: A) =>
      new Kind(...args);
  expectType<Mutex<number>>(maker(Mutex)(1));
  const counter = new Mutex({
    count: 0,
    bump() {
      return ++this.count;
    },
  });
  expectType<number | undefined>(counter.tryLock()?.value.bump());
}

// A keyed mutex takes only its own keys.
{
  const users = new KeyedMutex<string>({ name: 'users' });
  using held = await users.lock('ann', { signal, timeoutMs: 1, priority: 1 });
  using all = await users.lockAll(new Set(['ann', 'bo']));
  expectType<KeyedMutexGuard>(held);
  expectType<KeyedMutexGuard>(all);
  expectType<KeyedMutexGuard | undefined>(users.tryLock('ann'));
  expectType<Promise<KeyedMutexGuard>>(users.lockAll(['ann'] as const, { timeoutMs: 1 }));
  expectType<Promise<number>>(users.withLock('ann', async () => 1));
  expectType<boolean>(users.isLocked('ann'));
  expectType<number>(users.size);
  expectError(users.lock(1));
  expectError(users.lockAll([1]));
  expectError(users.lockAll('ann'));
  expectError(users.withLock(() => 1));
  expectError(users.lock('ann', { ignorePoison: true }));
  // @ts-expect-error
  using _notAwaited = users.lock('ann');
}

// A semaphore's guard is sync too.
{
  const uploads = new Semaphore(4, { name: 'uploads' });
  using held = await uploads.acquire({ weight: 2, signal, timeoutMs: 1, priority: 1 });
  expectType<SemaphoreGuard>(held);
  expectType<void>(held.release());
  expectType<SemaphoreGuard | undefined>(uploads.tryAcquire({ weight: 2 }));
  expectType<Promise<string>>(uploads.use(async () => 'sent', { weight: 2 }));
  expectError(new Semaphore());
  expectError(uploads.acquire(2));
  expectError(uploads.tryAcquire({ timeoutMs: 1 }));
  expectError((uploads.available = 1));
}

// So is the deadlock detector.
{
  using detector = detectDeadlocks({ afterMs: 100 });
  expectType<DeadlockDetector>(detector);
  expectType<'ERR_DEADLOCK'>(new DeadlockError().code);
  expectError(detectDeadlocks({ after: 100 }));
}
