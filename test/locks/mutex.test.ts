import { GuardConsumedError, Mutex, MutexGuard, PoisonError } from 'foundation-utils';
import { describe, expect, it, vi } from 'vitest';
import { flush, gate, raise, rejectionOf, untyped, watch } from '../guards/support.js';

describe('Mutex', () => {
  it('needs no value', async () => {
    const mutex = new Mutex();
    using held = await mutex.lock();
    expect([mutex.isLocked, held.value]).toEqual([true, undefined]);
  });

  it('is locked while a guard is held, and keeps the value for the next holder', async () => {
    const mutex = new Mutex('old');
    expect(mutex.isLocked).toBe(false);
    {
      using held = await mutex.lock();
      expect(held).toBeInstanceOf(MutexGuard);
      expect([mutex.isLocked, held.value]).toEqual([true, 'old']);
      held.value = 'new';
    }
    expect(mutex.isLocked).toBe(false);
    await using next = await mutex.lock({});
    expect(next.value).toBe('new');
  });

  it('loses no update among tasks that pause while they hold it', async () => {
    const mutex = new Mutex(0);
    const add = async (held: MutexGuard<number>) => {
      const seen = held.value;
      await flush();
      held.value = seen + 1;
    };
    await Promise.all(Array.from({ length: 50 }, () => mutex.withLock(add)));
    expect(mutex.tryLock()?.value).toBe(50);
  });

  it('gives an ended guard no say over the value or the next holder', async () => {
    const mutex = new Mutex(0);
    const stale = await mutex.lock();
    stale.unlock();
    using _next = await mutex.lock();
    stale.unlock();
    stale[Symbol.dispose]();
    expect(() => stale.value).toThrow(GuardConsumedError);
    expect(() => (stale.value = 1)).toThrow(GuardConsumedError);
    expect(() => stale.poison()).toThrow(GuardConsumedError);
    expect([mutex.isLocked, mutex.isPoisoned]).toEqual([true, false]);
  });

  it('lets tryLock take a free lock, but never pass someone who waits', async () => {
    const mutex = new Mutex(0);
    const held = mutex.tryLock()!;
    expect(mutex.tryLock()).toBeUndefined();
    const waiting = mutex.lock();
    held.unlock();
    expect(mutex.tryLock()).toBeUndefined();
    (await waiting).unlock();
    expect(mutex.tryLock()).toBeInstanceOf(MutexGuard);
  });

  it('holds a promise as a value without awaiting it', async () => {
    const { promise } = gate();
    expect((await new Mutex(promise).lock()).value).toBe(promise);
  });

  it('serves a queue of 100,000 in order without overflowing the stack', async () => {
    const mutex = new Mutex(0);
    const turns = Array.from({ length: 100_000 }, (_unused, index) =>
      mutex.withLock((held) => held.value++ === index),
    );
    expect((await Promise.all(turns)).every(Boolean)).toBe(true);
  });
});

describe('withLock', () => {
  it('holds the lock until async work has ended, and gives its result', async () => {
    const [mutex, work] = [new Mutex(0), gate<string>()];
    const result = mutex.withLock(() => work.promise);
    await flush();
    expect(mutex.isLocked).toBe(true);
    work.open('done');
    expect([await result, mutex.isLocked]).toEqual(['done', false]);
  });

  it('unlocks after a throw, and by default does not poison', async () => {
    const mutex = new Mutex(0);
    expect(await rejectionOf(mutex.withLock(() => raise(undefined)))).toBeUndefined();
    expect([mutex.isLocked, mutex.isPoisoned]).toEqual([false, false]);
  });

  it('does not run the work, or poison, when the wait fails', async () => {
    const [mutex, work] = [new Mutex(0, { poisonOnError: true }), vi.fn()];
    await expect(mutex.withLock(work, { signal: AbortSignal.abort('stop') })).rejects.toBe('stop');
    expect(work).not.toHaveBeenCalled();
    expect([mutex.isLocked, mutex.isPoisoned]).toEqual([false, false]);
  });
});

describe('poison', () => {
  it('follows a throw in withLock when asked for, and carries the cause', async () => {
    const mutex = new Mutex(0, { poisonOnError: true });
    await expect(mutex.withLock(() => Promise.reject('failed'))).rejects.toBe('failed');
    const error = await rejectionOf(mutex.lock());
    expect(error).toBeInstanceOf(PoisonError);
    expect(error).toMatchObject({
      name: 'PoisonError',
      code: 'ERR_LOCK_POISONED',
      cause: 'failed',
    });
    expect(() => mutex.tryLock()).toThrow(PoisonError);
    expect([mutex.isLocked, mutex.isPoisoned]).toEqual([false, true]);
  });

  it('does not follow a throw that comes after an early unlock', async () => {
    const mutex = new Mutex(0, { poisonOnError: true });
    await expect(mutex.withLock((held) => (held.unlock(), raise('late')))).rejects.toBe('late');
    expect(mutex.isPoisoned).toBe(false);
  });

  it('can always be set by the holder, be ignored, and be cleared', async () => {
    const mutex = new Mutex('half-written');
    await mutex.withLock((held) => held.poison());
    expect(await mutex.withLock((held) => held.value, { ignorePoison: true })).toBe('half-written');
    mutex.tryLock({ ignorePoison: true })!.unlock();
    expect(mutex.isPoisoned).toBe(true);
    mutex.clearPoison();
    expect(await mutex.withLock(() => mutex.isPoisoned)).toBe(false);
  });

  it('rejects those already waiting as their turn comes, unless they ignore it', async () => {
    const mutex = new Mutex(0);
    const held = await mutex.lock();
    const before = watch(mutex.lock());
    const repairer = mutex.lock({ ignorePoison: true });
    const after = watch(mutex.lock());
    held.poison('cause');
    held.unlock();
    const repairing = await repairer;
    mutex.clearPoison();
    repairing.unlock();
    await flush();
    expect(before.error).toMatchObject({ name: 'PoisonError', cause: 'cause' });
    expect(after.state).toBe('resolved');
  });

  it('leaves the mutex unlocked when it rejects everyone', async () => {
    const mutex = new Mutex(0);
    const held = await mutex.lock();
    const waiting = mutex.lock();
    held.poison();
    held.unlock();
    expect(mutex.isLocked).toBe(false);
    await expect(waiting).rejects.toThrow(PoisonError);
  });
});

describe('bad input to a mutex', () => {
  it.each([
    [null, TypeError, 'options must be an object'],
    [{ timeout: 1 }, TypeError, 'Unknown option "timeout"'],
    [{ timeoutMs: '1' }, TypeError, 'timeoutMs'],
    [{ timeoutMs: -1 }, RangeError, 'timeoutMs'],
    [{ timeoutMs: NaN }, RangeError, 'timeoutMs'],
    [{ priority: NaN }, RangeError, 'priority'],
    [{ priority: 'high' }, TypeError, 'priority'],
    [{ signal: null }, TypeError, 'signal'],
    [{ signal: new AbortController() }, TypeError, 'signal'],
    [{ ignorePoison: 1 }, TypeError, 'ignorePoison'],
  ])('rejects the wait options %j without taking the lock', async (options, type, message) => {
    const mutex = new Mutex(0);
    const error = await rejectionOf(mutex.lock(untyped(options)));
    expect(error).toBeInstanceOf(type);
    expect((error as Error).message).toContain(message);
    expect(mutex.isLocked).toBe(false);
  });

  it('is named by the constructor, tryLock and withLock too', async () => {
    expect(() => new Mutex(0, untyped({ poison: true }))).toThrow('Unknown option "poison"');
    expect(() => new Mutex(0, untyped({ poisonOnError: 1 }))).toThrow('poisonOnError must be');
    const mutex = new Mutex(0);
    expect(() => mutex.tryLock(untyped({ timeoutMs: 1 }))).toThrow('Unknown option "timeoutMs"');
    expect(() => mutex.tryLock(untyped({ ignorePoison: 1 }))).toThrow('ignorePoison must be');
    await expect(mutex.withLock(untyped(undefined))).rejects.toThrow('work must be a function');
    expect(mutex.isLocked).toBe(false);
  });
});
