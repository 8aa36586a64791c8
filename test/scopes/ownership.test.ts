import {
  defer,
  Guard,
  GuardConsumedError,
  Mutex,
  type Outcome,
  ScopedBuilder,
  StatedScope,
  trackGuards,
} from 'foundation-utils';
import { beforeEach, describe, expect, it, vi } from 'vitest';
import {
  chainOf,
  flush,
  gate,
  promisesMadeBy,
  raise,
  rejectionOf,
  thrownBy,
  untyped,
  watch,
} from '../guards/support.js';

let log: string[];
beforeEach(() => void (log = []));

const noop = () => {};
const clean = (name: string) => void log.push(name);
const cleanIn = (name: string, state: string) => void log.push(`${state} ${name}`);

describe('build', () => {
  it('gives a guard that owns the resources, and stays sync', () => {
    using builder = new ScopedBuilder().withResource('a', clean).withSetup(() => 'b', clean);
    const block = () => {
      using built = builder.build();
      builder.cleanupNow();
      expect(built).toBeInstanceOf(Guard);
      expect([built.resource, log]).toEqual([['a', 'b'], []]);
    };
    expect(promisesMadeBy(block)).toBe(0);
    expect(log).toEqual(['b', 'a']);
    expect(() => builder.build()).toThrow(GuardConsumedError);
  });

  it('runs no rollback once built, even when a cleanup throws', async () => {
    const outcomes: Outcome[] = [];
    const built = await new ScopedBuilder()
      .withRollback(async () => 'earlier', clean)
      .withResource(1, (_one, outcome) => outcomes.push(outcome))
      .withResource('failed', raise)
      .withRollback(() => 'later', clean)
      .build();
    expect(thrownBy(() => built.cleanupNow())).toBe('failed');
    expect([log, outcomes]).toEqual([[], [{ ok: false, error: 'failed' }]]);
  });

  it('unwinds everything when a step fails, the signal aborts or an option is bad', async () => {
    const start = () => new ScopedBuilder().withRollback(() => 'a', clean).withResource('b', clean);
    const failing = start().withSetup(async () => raise('failed'), clean);
    await expect(failing.build()).rejects.toBe('failed');
    const controller = new AbortController();
    const aborting = start().withSetup(() => controller.abort('stop'), noop);
    expect(thrownBy(() => aborting.build({ signal: controller.signal }))).toBe('stop');
    expect(() => start().build(untyped({ timeoutMs: 1 }))).toThrow('Unknown option "timeoutMs"');
    expect(log).toEqual(['b', 'a', 'b', 'a', 'b']);
  });

  it('is tracked as one guard, from where it was called', async () => {
    using tracker = trackGuards();
    const culprit = () => new ScopedBuilder().withSetup(async () => {}, noop).build();
    await culprit();
    expect(tracker.open()).toEqual([{ stack: expect.stringContaining('culprit') }]);
  });
});

describe('as', () => {
  const named = () => new ScopedBuilder().withResource('a', clean).as('first');

  it('names a resource for later steps, for the work and for the built guard', async () => {
    const steps = () =>
      named()
        .withSetup(async (earlier) => `${earlier.first}b${'second' in earlier}`, noop)
        .as('second')
        .as('alias');
    const wanted = { 0: 'a', 1: 'abfalse', first: 'a', second: 'abfalse', alias: 'abfalse' };
    expect(await steps().execute((all) => Object.assign({}, all))).toEqual(wanted);
    expect(Object.assign({}, (await steps().build()).resource)).toEqual(wanted);
  });

  it('keeps names through a very long chain', () => {
    const builder = named();
    for (let count = 0; count < 300; count++) builder.withSetup(({ first }) => first, noop);
    expect(builder.execute((all) => all.join(''))).toBe('a'.repeat(301));
  });

  it.each(['first', 'length', 'map', '__proto__', 'constructor', 'then', '0', '12'])(
    'refuses the name %s',
    (name) => {
      const builder = named().withResource('b', clean);
      expect(() => builder.as(name)).toThrow(`The name "${name}" is`);
      expect(builder.execute((all) => all.first)).toBe('a');
    },
  );

  it('needs a string, a step and a builder that has not run', () => {
    expect(() => named().as(untyped(1))).toThrow('name must be a string');
    expect(() => new ScopedBuilder().as('a')).toThrow('no step yet');
    const builder = named();
    builder.execute(noop);
    expect(() => builder.as('late')).toThrow(GuardConsumedError);
  });
});

describe('use', () => {
  it('returns what it is given, and disposes it in its turn', async () => {
    {
      await using scope = new StatedScope('any');
      const sync = { [Symbol.dispose]: () => clean('sync') };
      expect([scope.use(sync), scope.use(null), scope.use(undefined)]).toEqual([
        sync,
        null,
        undefined,
      ]);
      scope.add('added', clean);
      scope.use({ [Symbol.asyncDispose]: async () => clean('async') });
    }
    expect(log).toEqual(['async', 'added', 'sync']);
  });

  it('refuses what is not disposable, and leaves no promised lock held', async () => {
    using scope = new StatedScope('any');
    expect(() => scope.use(untyped({}))).toThrow('must be a Disposable or AsyncDisposable');
    const mutex = new Mutex(0);
    expect(() => scope.use(untyped(mutex.lock()))).toThrow('await it first');
    await flush();
    expect(mutex.isLocked).toBe(false);
  });

  it('disposes at once after the end, then throws', () => {
    const scope = new StatedScope('any');
    scope[Symbol.dispose]();
    expect(() => scope.use(defer(() => clean('late')))).toThrow(GuardConsumedError);
    expect(log).toEqual(['late']);
  });
});

describe('acquire', () => {
  it('adds what a sync or async setup gives', async () => {
    {
      await using scope = new StatedScope<'undo' | 'keep'>('undo');
      expect(scope.acquire(() => 'a', cleanIn)).toBe('a');
      expect(await scope.acquire(async () => 'b', { undo: null, keep: clean })).toBe('b');
      await expect(scope.acquire(async () => raise('failed'), clean)).rejects.toBe('failed');
      scope.setState('keep');
    }
    expect(log).toEqual(['b', 'keep a']);
  });

  it("holds back the end for a setup in flight, and reports its cleanup's error", async () => {
    const slow = gate<string>();
    const run = async () => {
      await using scope = new StatedScope('undo');
      scope.add('folder', clean);
      await Promise.all([
        scope.acquire(
          () => slow.promise,
          async (name) => (clean(name), raise('undo failed')),
        ),
        scope.acquire(() => Promise.reject('setup failed'), clean),
      ]);
    };
    const result = watch(run());
    await flush();
    expect([result.state, log]).toEqual(['pending', []]);
    slow.open('late');
    await flush();
    expect(log).toEqual(['late', 'folder']);
    expect(chainOf(result.error)).toEqual(['undo failed', 'setup failed']);
  });

  describe('when a setup fails while the end waits for it', () => {
    type Join = (slow: Promise<unknown>, fail: () => Promise<unknown>) => unknown;
    const rejecting = () => Promise.reject('first');

    async function run(join: Join, first: () => Promise<unknown>, lateError: unknown) {
      const slow = gate();
      const block = async () => {
        await using scope = new StatedScope('undo');
        scope.add('folder', () => raise('undo failed'));
        await join(
          scope.acquire(() => slow.promise, noop),
          () => scope.acquire(first, noop),
        );
      };
      const result = watch(block());
      await flush();
      slow.fail(lateError);
      await new Promise(setImmediate);
      return chainOf(result.error).flatMap(chainOf);
    }

    const all: Join = (slow, fail) => Promise.all([slow, fail()]);

    it.each<[string, Join, () => Promise<unknown>]>([
      ['under Promise.all', all, rejecting],
      ['when a throw keeps Promise.all from being called', all, () => raise('first')],
      ['when they are awaited in turn', (slow, fail) => fail().then(() => slow), rejecting],
    ])('reports it after an earlier failure, %s', async (_name, join, first) => {
      expect(await run(join, first, 'late')).toEqual(['undo failed', 'late', 'first']);
    });

    it('reports it after a throw that came before it started', async () => {
      const [scope, slow] = [new StatedScope('undo'), gate()];
      const setups = [() => raise('first'), () => slow.promise];
      await rejectionOf(Promise.all(setups.map(async (setup) => scope.acquire(setup, noop))));
      const ending = scope.cleanupNow();
      slow.fail('late');
      await expect(ending).rejects.toBe('late');
    });

    it('reports a shared error once, and never its own refusal', async () => {
      expect(await run(all, rejecting, 'first')).toEqual(['undo failed', 'first']);
      expect(await run(all, rejecting, new GuardConsumedError())).toEqual(['undo failed', 'first']);
    });

    it('leaves it to its caller if no setup failed beside it', async () => {
      const [scope, slow] = [new StatedScope('keep'), gate()];
      await rejectionOf(scope.acquire(rejecting, noop));
      const optional = watch(scope.acquire(() => slow.promise, noop));
      const ending = scope.cleanupNow();
      slow.fail('late');
      await ending;
      expect(optional.error).toBe('late');
    });
  });

  it('gives nobody a resource that arrives after the end, nor an unhandled rejection', async () => {
    const scope = new StatedScope('undo');
    const late = scope.acquire(async () => {
      await flush();
      expect(() => scope.add('inner', async (name) => clean(name))).toThrow(GuardConsumedError);
      return 'outer';
    }, clean);
    await scope.cleanupNow();
    expect(log).toEqual(['outer', 'inner']);
    await new Promise(setImmediate);
    expect(await rejectionOf(late)).toBeInstanceOf(GuardConsumedError);
  });

  it('does not call the setup after the end, or when the cleanup is bad', async () => {
    const setup = vi.fn();
    const scope = new StatedScope('undo');
    expect(() => scope.acquire(untyped(Promise.resolve()), noop)).toThrow(
      'setup must be a function',
    );
    expect(() => scope.acquire(setup, untyped(undefined))).toThrow('cleanup must be a function');
    expect(() => scope.acquire(setup, { keep: null })).toThrow(RangeError);
    scope[Symbol.dispose]();
    expect(() => scope.acquire(setup, noop)).toThrow(GuardConsumedError);
    await expect(scope.acquire(async () => setup(), noop)).rejects.toThrow(GuardConsumedError);
    expect(setup).not.toHaveBeenCalled();
  });
});

describe('move', () => {
  it("passes on the resources, which then follow the new scope's state", () => {
    const scope = new StatedScope<string>('undo');
    scope.add('a', cleanIn);
    scope.add('b', { undo: null, keep: clean });
    const moved = scope.move();
    scope[Symbol.dispose]();
    expect([scope.disposed, moved.disposed, moved.state, log]).toEqual([true, false, 'undo', []]);
    expect(() => moved.setState('other')).toThrow(RangeError);
    moved.setState('keep');
    moved[Symbol.dispose]();
    expect([scope.state, log]).toEqual(['undo', ['b', 'keep a']]);
  });

  it('passes on setups in flight', async () => {
    const scope = new StatedScope('undo');
    const making = scope.acquire(async () => 'a', clean);
    const moved = scope.move();
    expect([await making, log]).toEqual(['a', []]);
    await moved.cleanupNow();
    expect(log).toEqual(['a']);
  });

  it('leaves a scope that takes nothing more', () => {
    const scope = new StatedScope('undo');
    using _moved = scope.move();
    expect(() => scope.move()).toThrow('already handed over');
    expect(() => scope.add('late', clean)).toThrow(GuardConsumedError);
    expect(log).toEqual(['late']);
  });
});
