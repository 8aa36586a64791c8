import {
  ContextGuard,
  contextGuard,
  defer,
  dismissible,
  DismissibleGuard,
  Guard,
  guard,
  GuardConsumedError,
  NoOpGuard,
  ResourceGuard,
  withContext,
} from 'foundation-utils';
import { afterEach, describe, expect, it, vi } from 'vitest';
import {
  chainOf,
  flush,
  gate,
  lazy,
  promisesMadeBy,
  raise,
  rejectionOf,
  thrownBy,
  untyped,
  watch,
} from './support.js';

describe('Guard', () => {
  it.each([undefined, null, 0, '', Promise.resolve()])('takes %s as a resource', (resource) => {
    const cleanup = vi.fn();
    {
      using held = new Guard(resource, cleanup);
      expect(held.resource).toBe(resource);
    }
    expect(cleanup.mock.calls).toEqual([[resource]]);
  });

  it('cleans the resource that was assigned last', () => {
    const cleanup = vi.fn();
    {
      using held = guard<string>('old', cleanup);
      held.resource = 'new';
    }
    expect(cleanup.mock.calls).toEqual([['new']]);
  });

  it('hands its resource over without cleaning it', async () => {
    const cleanup = vi.fn();
    {
      await using held = guard('file', cleanup);
      expect(held.intoInner()).toBe('file');
      expect(held.disposed).toBe(true);
    }
    expect(cleanup).not.toHaveBeenCalled();
  });

  it.each<[string, (held: Guard<number, unknown>) => unknown, () => unknown]>([
    ['cleaned up', (held) => held.cleanupNow(), () => {}],
    ['cleaned up', (held) => held.cleanupNow(), () => gate().promise],
    ['handed over', (held) => held.intoInner(), () => {}],
  ])('refuses every use once it was %s, and says so', (how, end, cleanup) => {
    const held = guard(1, cleanup);
    end(held);
    const uses = [
      () => held.resource,
      () => (held.resource = 2),
      () => held.intoInner(),
      () => held.withScope(() => {}),
    ];
    for (const use of uses) {
      const error = thrownBy(use);
      expect(error).toBeInstanceOf(GuardConsumedError);
      expect(error).toMatchObject({
        name: 'GuardConsumedError',
        code: 'ERR_GUARD_CONSUMED',
        message: `This Guard has ended: it was already ${how}`,
      });
    }
  });

  it('names a cleanup that is missing or is no function, without showing a string', () => {
    expect(() => guard(1, untyped(undefined))).toThrow(
      new TypeError('cleanup must be a function, got undefined'),
    );
    expect(() => new Guard(1, untyped('secret'))).toThrow(
      new TypeError('cleanup must be a function, got string'),
    );
    expect(() => defer(untyped(null))).toThrow(
      new TypeError('cleanup must be a function, got null'),
    );
  });
});

describe('withScope', () => {
  it('gives a sync result, cleans after the work and allocates no promise', () => {
    const log: unknown[] = [];
    const held = guard(2, () => log.push('cleanup'));
    expect(promisesMadeBy(() => log.push(held.withScope((n) => n * 2)))).toBe(0);
    expect(log).toEqual(['cleanup', 4]);
  });

  it('cleans only when async work has ended', async () => {
    const work = gate<string>();
    const held = guard(1, () => {});
    const result = held.withScope(() => work.promise);
    await flush();
    expect(held.disposed).toBe(false);
    work.open('done');
    expect(await result).toBe('done');
    expect(held.disposed).toBe(true);
  });

  it('holds back the result of sync work until an async cleanup has ended', async () => {
    const closing = gate();
    const result = watch(guard(1, () => closing.promise).withScope(() => 'done'));
    await flush();
    expect(result.state).toBe('pending');
    closing.open();
    await flush();
    expect(result.value).toBe('done');
  });

  it('rethrows one error as it is, even `undefined`', async () => {
    expect(thrownBy(() => guard(1, () => {}).withScope(() => raise(undefined)))).toBeUndefined();
    expect(thrownBy(() => guard(1, () => raise('cleanup')).withScope(() => 1))).toBe('cleanup');
    await expect(guard(1, async () => {}).withScope(() => raise('work'))).rejects.toBe('work');
  });

  it('chains the errors of async work and an async cleanup', async () => {
    const result = guard(1, () => Promise.reject('cleanup')).withScope(() =>
      Promise.reject('work'),
    );
    expect(chainOf(await rejectionOf(result))).toEqual(['cleanup', 'work']);
  });

  it('lets the work take the resource out', () => {
    const cleanup = vi.fn();
    const held = guard('file', cleanup);
    expect(held.withScope(() => held.intoInner())).toBe('file');
    expect(cleanup).not.toHaveBeenCalled();
  });

  it('still cleans when the work is no function', () => {
    const cleanup = vi.fn();
    expect(() => guard(1, cleanup).withScope(untyped(1))).toThrow('work must be a function');
    expect(cleanup).toHaveBeenCalledOnce();
  });
});

describe('a guard that a callback is using', () => {
  type Call = (held: Guard<number>, work: () => unknown) => unknown;
  const scope: Call = (held, work) => held.withScope(work);
  const context: Call = (held, work) => withContext(held, work);

  it.each([
    ['withScope, after withScope', scope, scope],
    ['withContext, after withScope', scope, context],
    ['withContext, after withContext', context, context],
  ])('refuses %s, and stays open for the first', async (_name, first, second) => {
    const [work, cleanup, other] = [gate<string>(), vi.fn(), vi.fn()];
    const held = guard(1, cleanup);
    const result = first(held, () => work.promise);
    expect(() => second(held, other)).toThrow('This Guard is in use by another call');
    await expect(second(held, async () => other())).rejects.toThrow(GuardConsumedError);
    expect([held.disposed, other.mock.calls]).toEqual([false, []]);
    work.open('done');
    expect(await result).toBe('done');
    expect(cleanup).toHaveBeenCalledOnce();
  });

  it('may be ended with withScope by the work that withContext handed it to', async () => {
    expect(withContext(guard(1, vi.fn()), (held) => held.withScope((n) => n))).toBe(1);
    const cleanup = vi.fn();
    const result = withContext(guard(2, cleanup), async (held) => {
      await flush();
      return held.withScope((n) => n);
    });
    expect([await result, cleanup.mock.calls]).toEqual([2, [[2]]]);
  });
});

describe('two errors', () => {
  afterEach(() => void vi.unstubAllGlobals());
  const failTwice = () => guard(1, () => raise('newer')).withScope(() => raise('earlier'));

  it("chain in the runtime's SuppressedError where there is one", () => {
    class Native {
      constructor(
        readonly error: unknown,
        readonly suppressed: unknown,
      ) {}
    }
    vi.stubGlobal('SuppressedError', Native);
    expect(thrownBy(failTwice)).toStrictEqual(new Native('newer', 'earlier'));
  });

  it('chain in an error of the same shape where there is none', () => {
    vi.stubGlobal('SuppressedError', undefined);
    const error = thrownBy(failTwice);
    expect(error).toBeInstanceOf(Error);
    expect(error).toMatchObject({ name: 'SuppressedError', error: 'newer', suppressed: 'earlier' });
  });
});

describe('defer', () => {
  it('runs cleanups with no argument, last first', () => {
    const log: unknown[] = [];
    {
      using _first = defer((...args) => log.push(['first', ...args]));
      using _second = defer((...args) => log.push(['second', ...args]));
    }
    expect(log).toStrictEqual([['second'], ['first']]);
  });
});

describe('dismissible', () => {
  it('undoes when the block throws before it is dismissed', () => {
    const undo = vi.fn();
    const block = () => {
      using _held = dismissible('folder', undo);
      raise('failed');
    };
    expect(thrownBy(block)).toBe('failed');
    expect(undo.mock.calls).toEqual([['folder']]);
  });

  it('never undoes once dismissed, and keeps its resource readable until the end', () => {
    const undo = vi.fn();
    const held = dismissible('folder', undo);
    expect(held).toBeInstanceOf(DismissibleGuard);
    held.dismiss();
    expect([held.resource, held.disposed]).toEqual(['folder', false]);
    expect(held.cleanupNow()).toBeUndefined();
    held.dismiss();
    expect(undo).not.toHaveBeenCalled();
    expect(() => held.resource).toThrow(GuardConsumedError);
  });

  it('refuses to be dismissed when the undo has already run', () => {
    const held = dismissible(1, () => {});
    held.cleanupNow();
    expect(() => held.dismiss()).toThrow(GuardConsumedError);
  });

  it('gives the promise that its type says when an async undo is dismissed', async () => {
    const held = dismissible(1, async () => {});
    await expect(held.withScope(() => held.dismiss())).resolves.toBeUndefined();
    await expect(held.cleanupNow()).resolves.toBeUndefined();
  });
});

describe('ResourceGuard', () => {
  it('gives its resource back early, once', async () => {
    const giveBack = vi.fn(async () => {});
    {
      await using held = new ResourceGuard('book', giveBack);
      await expect(held.returnResource()).resolves.toBeUndefined();
      await held.returnResource();
      expect(() => held.takeOwnership()).toThrow(GuardConsumedError);
    }
    expect(giveBack.mock.calls).toEqual([['book']]);
  });

  it('never gives back a resource that was taken for good', () => {
    const giveBack = vi.fn();
    const held = new ResourceGuard('book', giveBack);
    expect(held.takeOwnership()).toBe('book');
    held.returnResource();
    expect(giveBack).not.toHaveBeenCalled();
  });

  it('names a missing giveBack', () => {
    expect(() => new ResourceGuard(1, untyped(undefined))).toThrow('giveBack must be a function');
  });
});

describe('NoOpGuard', () => {
  it('stands in for a guard that is not needed', () => {
    const cleanup = vi.fn();
    const guards = [true, false].map((needed) => {
      using held = needed ? guard('file', cleanup) : new NoOpGuard();
      return held;
    });
    expect(guards.map((held) => held.disposed)).toEqual([true, true]);
    expect(cleanup).toHaveBeenCalledOnce();
  });
});

describe.each<
  [string, (...parts: Parameters<typeof contextGuard<string>>) => ContextGuard<string>]
>([
  ['new ContextGuard', (...parts) => new ContextGuard(...parts)],
  ['contextGuard', contextGuard],
])('%s', (_name, make) => {
  it('sets once now, and clears with no argument at the end', () => {
    const [setter, clearer] = [vi.fn(), vi.fn()];
    {
      using held = make('en', setter, clearer);
      expect(held.context).toBe('en');
      expect(setter.mock.calls).toEqual([['en']]);
      expect(clearer).not.toHaveBeenCalled();
    }
    expect(clearer.mock.calls).toStrictEqual([[]]);
  });

  it('does not clear when the setter throws', () => {
    const clearer = vi.fn();
    expect(thrownBy(() => make('en', () => raise('failed'), clearer))).toBe('failed');
    expect(clearer).not.toHaveBeenCalled();
  });

  it('sets nothing unless it can also clear', () => {
    const setter = vi.fn();
    expect(() => make('en', setter, untyped(undefined))).toThrow('clearer must be a function');
    expect(() => make('en', untyped(1), () => {})).toThrow('setter must be a function');
    expect(setter).not.toHaveBeenCalled();
  });
});

describe('an async setter', () => {
  it('makes contextGuard give a promise of the guard', async () => {
    const log: string[] = [];
    const setter = (context: string) => lazy(() => log.push(context));
    {
      using _held = await contextGuard('set', setter, () => log.push('cleared'));
      log.push('work');
    }
    expect(log).toEqual(['set', 'work', 'cleared']);
  });

  it("holds back the constructor's clearer until it has ended", async () => {
    const [setting, clearer] = [gate(), vi.fn()];
    const ending = new ContextGuard('en', () => setting.promise, clearer).cleanupNow();
    await flush();
    expect(clearer).not.toHaveBeenCalled();
    setting.open();
    await ending;
    expect(clearer).toHaveBeenCalledOnce();
  });

  it('reports its rejection, and nothing is cleared', async () => {
    const [setter, clearer] = [() => Promise.reject('failed'), vi.fn()];
    await expect(contextGuard('en', setter, clearer)).rejects.toBe('failed');
    const held = new ContextGuard('en', setter, clearer);
    await new Promise(setImmediate);
    await expect(held.cleanupNow()).rejects.toBe('failed');
    expect(clearer).not.toHaveBeenCalled();
  });
});
