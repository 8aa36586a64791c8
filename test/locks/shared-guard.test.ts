import { getEventListeners } from 'node:events';
import {
  defer,
  GuardConsumedError,
  KeyedMutex,
  Mutex,
  PoisonError,
  SharedGuard,
} from 'foundation-utils';
import { describe, expect, it, vi } from 'vitest';
import { chainOf, flush, gate, raise, rejectionOf, untyped, watch } from '../guards/support.js';

describe('SharedGuard over a mutex', () => {
  it('shows the mutex without locking it, and locks it any number of times', async () => {
    const mutex = new Mutex(0);
    using shared = new SharedGuard(mutex);
    expect(shared.resource).toBe(mutex);
    expect(mutex.isLocked).toBe(false);
    for (let turn = 0; turn < 30; turn++) {
      using held = await shared.lock();
      held.value++;
    }
    expect(mutex.tryLock()?.value).toBe(30);
  });

  it('releases the lock that it still holds when it ends', async () => {
    const mutex = new Mutex(0);
    const shared = new SharedGuard(mutex);
    const held = await shared.lock();
    expect(shared.cleanupNow()).toBeUndefined();
    expect([mutex.isLocked, held.disposed]).toEqual([false, true]);
    expect(() => shared.resource).toThrow(GuardConsumedError);
    await expect(shared.lock()).rejects.toThrow(GuardConsumedError);
  });

  it("never releases someone else's lock", async () => {
    const mutex = new Mutex(0);
    const shared = new SharedGuard(mutex);
    (await shared.lock()).unlock();
    using _other = await mutex.lock();
    shared.cleanupNow();
    expect(mutex.isLocked).toBe(true);
  });

  it('rejects its own waits when it ends, and the lock goes to another', async () => {
    const mutex = new Mutex(0);
    const shared = new SharedGuard(mutex);
    await shared.lock();
    const own = [watch(shared.lock()), watch(shared.lock({ priority: 1 }))];
    const other = watch(mutex.lock());
    shared.cleanupNow();
    await flush();
    for (const { error } of own) expect(error).toBeInstanceOf(GuardConsumedError);
    expect(other.state).toBe('resolved');
  });

  it.each([0, 1, 2, 3, 4, 5, 6])(
    'neither keeps the lock nor resolves to a dead one when it ends %i ticks into a grant',
    async (ticks) => {
      const mutex = new Mutex(0);
      const shared = new SharedGuard(mutex);
      const locking = shared.lock();
      for (let tick = 0; tick < ticks; tick++) await Promise.resolve();
      // Of two settled promises a race picks the first, so this asks whether it has settled yet.
      const settled = Promise.race([locking, Promise.resolve('pending')]);
      shared.cleanupNow();
      const wait = watch(locking);
      await flush();
      expect(wait.state).toBe((await settled) === 'pending' ? 'rejected' : 'resolved');
      expect(mutex.isLocked).toBe(false);
    },
  );

  it("passes on the caller's options and abort, and leaves no listener", async () => {
    const mutex = new Mutex(0);
    await mutex.withLock((held) => held.poison());
    using shared = new SharedGuard(mutex);
    const controller = new AbortController();
    const { signal } = controller;
    await expect(shared.lock({ signal })).rejects.toThrow(PoisonError);
    await shared.lock({ signal, ignorePoison: true });
    expect(getEventListeners(signal, 'abort')).toEqual([]);
    const waiting = shared.lock({ signal, ignorePoison: true });
    controller.abort('stop');
    await expect(waiting).rejects.toBe('stop');
    await expect(shared.lock({ signal })).rejects.toBe('stop');
  });

  it('names bad input', async () => {
    expect(() => new SharedGuard(untyped(undefined))).toThrow('lockable must be an object');
    expect(() => new SharedGuard(untyped({}))).toThrow('lockable.lock must be a function');
    using shared = new SharedGuard(new Mutex(0));
    await expect(shared.lock(untyped(1))).rejects.toThrow('options must be an object');
    await expect(shared.lock(untyped({ signal: 1 }))).rejects.toThrow('signal must be');
    await expect(shared.lock(untyped({ timeout: 1 }))).rejects.toThrow('Unknown option "timeout"');
  });
});

describe('SharedGuard over any other lockable', () => {
  it('waits for an async unlock, also one that its holder has begun', async () => {
    const unlocking = gate();
    const shared = new SharedGuard({ lock: async () => defer(() => unlocking.promise) });
    void (await shared.lock()).cleanupNow();
    const ending = watch(shared[Symbol.asyncDispose]());
    await flush();
    expect(ending.state).toBe('pending');
    unlocking.open();
    await flush();
    expect(ending.state).toBe('resolved');
  });

  it('releases several holds last first, and keeps every error', async () => {
    let count = 0;
    const lock = async (id = count++) => ({ [Symbol.dispose]: () => raise(id) });
    const shared = new SharedGuard({ lock: () => lock() });
    await Promise.all([shared.lock(), shared.lock(), shared.lock()]);
    expect(chainOf(await rejectionOf(shared[Symbol.asyncDispose]()))).toEqual([0, 1, 2]);
  });

  it('does not unlock again through a guard that says it has ended', async () => {
    const held = { disposed: false, [Symbol.dispose]: vi.fn() };
    const shared = new SharedGuard({ lock: async () => held });
    await shared.lock();
    held.disposed = true;
    await shared[Symbol.asyncDispose]();
    expect(held[Symbol.dispose]).not.toHaveBeenCalled();
  });

  it('looks at each of many holds only a few times', async () => {
    let [looks, released] = [0, 0];
    const lock = async () => ({
      get disposed() {
        return ++looks < 0;
      },
      [Symbol.dispose]: () => released++,
    });
    const shared = new SharedGuard({ lock });
    for (let count = 0; count < 1000; count++) await shared.lock();
    await shared[Symbol.asyncDispose]();
    expect(released).toBe(1000);
    expect(looks).toBeLessThan(4000);
  });

  it('releases a grant that comes after its end, and the cause tells how that went', async () => {
    const granting = gate<Disposable>();
    const shared = new SharedGuard({ lock: () => granting.promise });
    const waiting = shared.lock();
    shared.cleanupNow();
    const error = (await rejectionOf(waiting)) as Error;
    expect(error).toBeInstanceOf(GuardConsumedError);
    granting.open({ [Symbol.dispose]: () => raise('unlock failed') });
    // A rejection left unhandled over this turn of the event loop would fail the run.
    await new Promise(setImmediate);
    await expect(error.cause).rejects.toBe('unlock failed');
  });

  it('releases the grant of a lock call that itself ended the guard', async () => {
    const held = defer(() => {});
    const lock = async (): Promise<Disposable> => (shared.cleanupNow(), held);
    const shared = new SharedGuard({ lock });
    await expect(shared.lock()).rejects.toThrow(GuardConsumedError);
    await flush();
    expect(held.disposed).toBe(true);
  });

  it('rejects when the lockable throws', async () => {
    using shared = new SharedGuard({ lock: (): Promise<Disposable> => raise('failed') });
    await expect(shared.lock()).rejects.toBe('failed');
  });
});

it('refuses a KeyedMutex, whose lock would take the options for a key', () => {
  class Mine extends KeyedMutex {}
  for (const keyed of [new KeyedMutex(), new Mine()]) {
    expect(() => new SharedGuard(keyed)).toThrow(TypeError);
    expect(() => new SharedGuard(keyed)).toThrow('{ lock: (options) => keyed.lock(key, options) }');
  }
});

it('takes one key of a KeyedMutex in the way that its error shows', async () => {
  const keyed = new KeyedMutex();
  {
    using shared = new SharedGuard({ lock: (options) => keyed.lock('key', options) });
    await shared.lock();
    expect(keyed.isLocked('key')).toBe(true);
  }
  expect(keyed.size).toBe(0);
});
