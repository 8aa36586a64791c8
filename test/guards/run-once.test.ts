import {
  ContextGuard,
  defer,
  defineGuard,
  dismissible,
  guard,
  ResourceGuard,
  ScopedBuilder,
  StatedGuard,
  statedGuard,
  StatedScope,
} from 'foundation-utils';
import { describe, expect, it, vi } from 'vitest';
import {
  chainOf,
  flush,
  gate,
  lazy,
  promisesMadeBy,
  raise,
  rejectionOf,
  thrownBy,
  watch,
} from './support.js';

interface Endable extends Disposable, AsyncDisposable {
  readonly disposed: boolean;
  cleanupNow(): unknown;
}

const kinds: Record<string, (cleanup: () => any) => Endable> = {
  guard: (cleanup) => guard(1, cleanup),
  defer: (cleanup) => defer(cleanup),
  dismissible: (cleanup) => dismissible(1, cleanup),
  StatedGuard: (cleanup) => new StatedGuard(1, 'a', cleanup),
  statedGuard: (cleanup) => statedGuard(1, 'a', { a: cleanup }),
  ContextGuard: (cleanup) => new ContextGuard(1, () => {}, cleanup),
  ResourceGuard: (cleanup) => new ResourceGuard(1, cleanup),
  defineGuard: (cleanup) => defineGuard({ acquire: () => 1, release: cleanup })(),
  ScopedBuilder: (cleanup) => new ScopedBuilder().withResource(1, cleanup),
  StatedScope: (cleanup) => {
    const scope = new StatedScope('a');
    scope.add(1, cleanup);
    return scope;
  },
};

describe.each(Object.entries(kinds))('the cleanup of %s', (_name, make) => {
  it('runs when the block ends, and not before', () => {
    const cleanup = vi.fn();
    const made = make(cleanup);
    {
      using held = made;
      expect(held.disposed).toBe(false);
      expect(cleanup).not.toHaveBeenCalled();
    }
    expect(made.disposed).toBe(true);
    expect(cleanup).toHaveBeenCalledOnce();
  });

  it('runs once however often, and in whatever way, it is asked for', async () => {
    const cleanup = vi.fn(() => 'ignored');
    const made = make(cleanup);
    expect(made.cleanupNow()).toBeUndefined();
    expect(made.cleanupNow()).toBeUndefined();
    made[Symbol.dispose]();
    await made[Symbol.asyncDispose]();
    expect(cleanup).toHaveBeenCalledOnce();
  });

  it('runs once when it asks for itself', async () => {
    const cleanup = vi.fn(async () => {
      made[Symbol.dispose]();
      await made[Symbol.asyncDispose]();
    });
    const made = make(cleanup);
    await made[Symbol.asyncDispose]();
    expect(cleanup).toHaveBeenCalledOnce();
  });

  it.each([new Error('failed'), undefined])('throws %s as it is, and only once', (error) => {
    const made = make(() => raise(error));
    expect(thrownBy(() => made[Symbol.dispose]())).toBe(error);
    expect(made.disposed).toBe(true);
    expect(made.cleanupNow()).toBeUndefined();
  });

  it('keeps the error of the block when it throws too', () => {
    const error = thrownBy(() => {
      using _held = make(() => raise('cleanup'));
      raise('block');
    });
    expect(chainOf(error)).toEqual(['cleanup', 'block']);
  });

  it('allocates no promise when it is sync', () => {
    expect(promisesMadeBy(() => make(() => {}).cleanupNow())).toBe(0);
    expect(promisesMadeBy(() => make(() => {})[Symbol.dispose]())).toBe(0);
  });

  it('makes a second async dispose wait for the first, which alone gets the error', async () => {
    const closing = gate();
    const made = make(() => closing.promise);
    const first = watch(made[Symbol.asyncDispose]());
    const second = watch(made[Symbol.asyncDispose]());
    await flush();
    expect([made.disposed, first.state, second.state]).toEqual([true, 'pending', 'pending']);
    closing.fail('failed');
    await flush();
    expect(first).toEqual({ state: 'rejected', error: 'failed' });
    expect(second.state).toBe('resolved');
  });

  it('is awaited, once, when it returns any thenable', async () => {
    const start = vi.fn(() => 'ignored');
    const made = make(() => lazy(start));
    await expect(made.cleanupNow()).resolves.toBeUndefined();
    await made.cleanupNow();
    expect(start).toHaveBeenCalledOnce();
  });

  it('rejects an async dispose when it throws synchronously', async () => {
    await expect(make(() => raise('failed'))[Symbol.asyncDispose]()).rejects.toBe('failed');
  });

  it('still runs under plain `using` when async, with a TypeError that leads to its end', async () => {
    const cleanup = vi.fn(() => Promise.reject('failed'));
    const made = make(cleanup);
    const error = thrownBy(() => {
      using _held = made;
    }) as TypeError;
    expect(error).toBeInstanceOf(TypeError);
    expect(error.message).toContain('await using');
    // A rejection left unhandled over this turn of the event loop would fail the run.
    await new Promise(setImmediate);
    expect(await rejectionOf(error.cause as Promise<void>)).toBe('failed');
    await expect(made[Symbol.asyncDispose]()).rejects.toBe('failed');
    expect(cleanup).toHaveBeenCalledOnce();
  });
});
