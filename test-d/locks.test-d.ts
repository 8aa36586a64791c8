import { expectAssignable, expectError, expectNotAssignable, expectType } from 'tsd';
import {
  type Guard,
  type Lockable,
  type LockOptions,
  LockTimeoutError,
  Mutex,
  type MutexGuard,
  type MutexOptions,
  PoisonError,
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
