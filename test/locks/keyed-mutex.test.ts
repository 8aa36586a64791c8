import { KeyedMutex, LockTimeoutError, trackGuards } from 'foundation-utils';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { flush, gate, raise, rejectionOf, untyped, watch } from '../guards/support.js';
import { runModule } from '../support/program.js';

afterEach(() => void vi.useRealTimers());

describe('KeyedMutex', () => {
  it('lets one task at a time hold a key, and other keys go on', async () => {
    const locks = new KeyedMutex<string>();
    const ann = await locks.lock('ann');
    const [second, other] = [watch(locks.lock('ann')), watch(locks.lock('bo'))];
    await flush();
    expect([second.state, other.state, locks.size]).toEqual(['pending', 'resolved', 2]);
    ann.unlock();
    expect(locks.tryLock('ann')).toBeUndefined();
    await flush();
    ann.unlock();
    expect(locks.isLocked('ann')).toBe(true);
    second.value!.unlock();
    other.value!.unlock();
    expect([locks.isLocked('ann'), locks.size]).toEqual([false, 0]);
  });

  it('compares keys as a Map does', () => {
    const [locks, object] = [new KeyedMutex(), {}];
    for (const key of [NaN, 0, 1, object, undefined, '__proto__']) locks.tryLock(key);
    expect([NaN, -0, object, undefined].every((key) => locks.isLocked(key))).toBe(true);
    expect(['1', 1n, {}, null, 'constructor'].some((key) => locks.isLocked(key))).toBe(false);
    expect(locks.size).toBe(6);
  });

  it('holds a key until the work of withLock has ended, however it ends', async () => {
    const [locks, work] = [new KeyedMutex<number>(), gate<string>()];
    const result = locks.withLock(1, () => work.promise);
    const failure = rejectionOf(locks.withLock(1, () => raise('failed')));
    await flush();
    expect(locks.isLocked(1)).toBe(true);
    work.open('done');
    expect([await result, await failure, locks.size]).toEqual(['done', 'failed', 0]);
  });

  it('keeps no key for a call that it refuses', async () => {
    const locks = new KeyedMutex();
    const signal = AbortSignal.abort('stop');
    await expect(locks.lock(1, { signal })).rejects.toBe('stop');
    await expect(locks.lockAll([1], { signal })).rejects.toBe('stop');
    await expect(locks.lock(1, untyped({ timeout: 1 }))).rejects.toThrow('"timeout"');
    await expect(locks.lockAll([1], { timeoutMs: -1 })).rejects.toThrow('timeoutMs');
    await expect(locks.withLock(1, untyped(1))).rejects.toThrow('work must be');
    for (const keys of ['ab', undefined, null, {}]) {
      await expect(locks.lockAll(untyped(keys))).rejects.toThrow('keys must be');
    }
    function* broken() {
      yield 1;
      raise('broken');
    }
    await expect(locks.lockAll(broken())).rejects.toBe('broken');
    expect(locks.size).toBe(0);
  });

  it('leaves the heap where it began after a million keys', async () => {
    const program = `
      import { KeyedMutex } from 'foundation-utils';
      const locks = new KeyedMutex();
      const heap = () => (gc(), process.memoryUsage().heapUsed);
      const batch = async (first, count) => {
        const keys = Array.from({ length: count }, (_, index) => 'user ' + (first + index));
        await Promise.all(keys.map((key) => locks.withLock(key, () => {})));
        await Promise.all([locks.lockAll(keys), locks.lockAll(keys.slice(-50))].map(
          async (all) => (await all).unlock(),
        ));
      };
      await batch(0, 1000);
      const before = heap();
      for (let first = 0; first < 1e6; first += 20_000) await batch(first, 20_000);
      console.log(locks.size, heap() - before < 500_000);`;
    expect(await runModule(program, ['--expose-gc'])).toEqual({ code: 0, output: '0 true' });
  });
});

describe('lockAll', () => {
  it('takes free keys at once, each once, under one guard', async () => {
    using tracker = trackGuards();
    const locks = new KeyedMutex<string>();
    const all = locks.lockAll(['a', 'b', 'a']);
    expect([locks.isLocked('a'), locks.isLocked('b')]).toEqual([true, true]);
    expect(tracker.open()).toHaveLength(1);
    (await all).unlock();
    (await locks.lockAll(new Set())).unlock();
    expect([locks.size, tracker.open()]).toEqual([0, []]);
  });

  it('counts a key that it has yet to take as awaited, and not as locked', async () => {
    const locks = new KeyedMutex<string>();
    const busy = locks.tryLock('busy')!;
    const all = locks.lockAll(['free', 'busy']);
    locks.tryLock('free')!.unlock();
    expect([locks.size, locks.isLocked('free')]).toEqual([2, false]);
    busy.unlock();
    using _all = await all;
    expect(locks.isLocked('free')).toBe(true);
  });

  it('has one timeout for all its keys, and then holds none', async () => {
    vi.useFakeTimers();
    const locks = new KeyedMutex<string>();
    const [a, b] = [locks.tryLock('a')!, locks.tryLock('b')!];
    const all = watch(locks.lockAll(['a', 'b', 'c'], { timeoutMs: 100 }));
    await vi.advanceTimersByTimeAsync(60);
    a.unlock();
    await vi.advanceTimersByTimeAsync(39);
    expect([all.state, locks.isLocked('a')]).toEqual(['pending', true]);
    await vi.advanceTimersByTimeAsync(1);
    expect(all.error).toBeInstanceOf(LockTimeoutError);
    expect(String(all.error)).toContain('after 100 ms');
    b.unlock();
    expect([locks.size, vi.getTimerCount()]).toEqual([0, 0]);
  });

  it('rejects with the reason of a signal that aborts between two keys', async () => {
    const [locks, controller] = [new KeyedMutex<string>(), new AbortController()];
    const a = locks.tryLock('a')!;
    const all = locks.lockAll(['a', 'b'], { signal: controller.signal });
    const reason = new LockTimeoutError('of an outer wait');
    a.unlock();
    controller.abort(reason);
    expect([(await rejectionOf(all)) === reason, locks.size]).toEqual([true, 0]);
  });
});
