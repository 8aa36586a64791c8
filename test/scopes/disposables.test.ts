import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  allErrors,
  GuardConsumedError,
  Mutex,
  ScopedBuilder,
  SharedGuard,
  StatedScope,
  withContext,
} from 'foundation-utils';
import { describe, expect, it, vi } from 'vitest';
import { flush, gate, raise, rejectionOf, thrownBy, watch } from '../guards/support.js';

const noop = () => {};

describe('scope.acquire with no cleanup', () => {
  it('adds what a sync or an async setup gives, and disposes it in any state', async () => {
    const [first, second] = [new Mutex(), new Mutex()];
    {
      await using scope = new StatedScope('undo');
      expect(scope.acquire(() => first.tryLock()).disposed).toBe(false);
      expect((await scope.acquire(() => second.lock())).disposed).toBe(false);
      expect([scope.acquire(() => null), await scope.acquire(async () => {})]).toEqual([
        null,
        undefined,
      ]);
      scope.setState('keep');
    }
    expect([first.isLocked, second.isLocked]).toEqual([false, false]);
  });

  it('waits for a setup in flight when another fails, and disposes what it gives', async () => {
    const mutex = new Mutex();
    const blocker = mutex.tryLock();
    const run = watch(
      (async () => {
        await using scope = new StatedScope(0);
        await Promise.all([
          scope.acquire(() => mutex.lock()),
          scope.acquire(() => Promise.reject('failed')),
        ]);
      })(),
    );
    await flush();
    expect(run.state).toBe('pending');
    blocker.unlock();
    await flush();
    expect([run.error, mutex.isLocked]).toEqual(['failed', false]);
  });

  it('refuses what is not disposable, and goes on working', async () => {
    await using scope = new StatedScope(0);
    const message = /acquire.*must be a Disposable or AsyncDisposable/;
    expect(() => scope.acquire(() => 1)).toThrow(message);
    await expect(scope.acquire(async () => ({}))).rejects.toThrow(message);
    expect(() => scope.acquire(noop, undefined)).toThrow('cleanup must be a function');
  });

  it('does not call the setup after the end', () => {
    const [scope, setup] = [new StatedScope(0), vi.fn()];
    void scope.cleanupNow();
    expect(() => scope.acquire(setup)).toThrow(GuardConsumedError);
    expect(setup).not.toHaveBeenCalled();
  });

  it("reports one abort once, though Node's functions each wrap it", async () => {
    const controller = new AbortController();
    const run = (async () => {
      await using scope = new StatedScope(0);
      const wait = () => sleep(60_000, null, { signal: controller.signal });
      const later = () => wait().finally(() => sleep(1));
      await Promise.all([wait, later, later].map((setup) => scope.acquire(setup)));
    })();
    controller.abort('stop');
    expect(await rejectionOf(run)).toMatchObject({ name: 'AbortError', cause: 'stop' });
  });
});

describe('scope.defer', () => {
  it('runs in its turn, and gets the last state and nothing else', async () => {
    const calls = [];
    const record = (...args) => calls.push(args);
    {
      await using scope = new StatedScope('undo');
      scope.add('first', record);
      expect(scope.defer(async (...args) => record(...args))).toBeUndefined();
      scope.add('last', record);
      scope.setState('keep');
    }
    expect(calls).toEqual([['last', 'keep'], ['keep'], ['first', 'keep']]);
  });

  it('gets the state of the scope that it was moved to', () => {
    const [scope, cleanup] = [new StatedScope('undo'), vi.fn()];
    scope.defer(cleanup);
    const moved = scope.move();
    moved.setState('keep');
    void moved.cleanupNow();
    expect(cleanup.mock.calls).toEqual([['keep']]);
  });

  it('runs at once after the end, and then throws', () => {
    const [scope, cleanup] = [new StatedScope('undo'), vi.fn()];
    void scope.cleanupNow();
    expect(() => scope.defer(cleanup)).toThrow(GuardConsumedError);
    expect(cleanup.mock.calls).toEqual([['undo']]);
  });

  it('refuses what is not a function', () => {
    expect(() => new StatedScope(0).defer(1)).toThrow('cleanup must be a function');
  });
});

describe.each(
  Object.entries({
    'scope.use': async (value) => {
      const scope = new StatedScope(0);
      scope.use(value);
      return scope;
    },
    'scope.acquire': async (value) => {
      const scope = new StatedScope(0);
      await scope.acquire(async () => value);
      return scope.move();
    },
    'a scope in a scope': async (value) => {
      const scope = new StatedScope(0);
      scope.use(new StatedScope(1)).use(value);
      return scope;
    },
    'a built guard': async (value) => new ScopedBuilder().withGuard(() => value).build(),
    'a SharedGuard': async (value) => {
      const shared = new SharedGuard({ lock: async () => value });
      await shared.lock();
      return shared;
    },
  }),
)('a value in %s', (_name, own) => {
  const withBoth = (log) => ({
    [Symbol.dispose]: () => void log.push('sync'),
    [Symbol.asyncDispose]: async () => void log.push('async'),
  });

  it('gets its sync dispose method under `using`', async () => {
    const log = [];
    {
      using _owner = await own(withBoth(log));
    }
    expect(log).toEqual(['sync']);
  });

  it('gets its async one under `await using`', async () => {
    const log = [];
    {
      await using _owner = await own(withBoth(log));
    }
    expect(log).toEqual(['async']);
  });

  it('is still disposed under `using` if it has only the async one', async () => {
    const dispose = vi.fn(async () => {});
    const owner = await own({ [Symbol.asyncDispose]: dispose });
    expect(() => owner[Symbol.dispose]()).toThrow('write `await using`');
    expect(dispose).toHaveBeenCalledOnce();
  });

  it('has a promise from its sync one awaited under `await using`', async () => {
    const owner = await own({ [Symbol.dispose]: () => Promise.reject('not closed') });
    await expect(owner[Symbol.asyncDispose]()).rejects.toBe('not closed');
  });

  it('may return a promise from its sync one under `using`', async () => {
    const dispose = vi.fn(async () => {});
    {
      using _owner = await own({ [Symbol.dispose]: dispose });
    }
    expect(dispose).toHaveBeenCalledOnce();
  });
});

describe.each([
  ['withContext', (value, work) => withContext(value, work)],
  ['execute', (value, work) => new ScopedBuilder().withGuard(() => value).execute(work)],
])('a sync dispose method that returns a promise, in %s', (_name, run) => {
  it('leaves a sync call sync, as its type says', () => {
    const dispose = vi.fn(async () => {});
    expect(run({ [Symbol.dispose]: dispose }, () => 1)).toBe(1);
    expect(thrownBy(() => run({ [Symbol.dispose]: dispose }, () => raise('work')))).toBe('work');
    expect(dispose).toHaveBeenCalledTimes(2);
  });

  it('has its rejection reported as a process warning', async () => {
    const warned = once(process, 'warning');
    run({ [Symbol.dispose]: () => Promise.reject(new Error('not closed')) }, noop);
    expect(await warned).toMatchObject([
      { code: 'WARN_DISPOSE_REJECTED', message: expect.stringContaining('not closed') },
    ]);
  });

  it('is awaited by a call that is async anyway', async () => {
    const closing = gate();
    const call = watch(run({ [Symbol.dispose]: () => closing.promise }, async () => raise('work')));
    await flush();
    expect(call.state).toBe('pending');
    closing.fail('dispose');
    await flush();
    expect(allErrors(call.error)).toEqual(['work', 'dispose']);
  });
});
