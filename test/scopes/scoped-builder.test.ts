import { guard, GuardConsumedError, type Outcome, ScopedBuilder } from 'foundation-utils';
import { beforeEach, describe, expect, it, vi } from 'vitest';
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
} from '../guards/support.js';

let log: string[];
beforeEach(() => void (log = []));

function make(name: string) {
  return () => (log.push(`make ${name}`), name);
}
function clean(name: string, outcome?: Outcome): void {
  log.push(outcome?.ok === false ? `clean ${name} after failure` : `clean ${name}`);
}
const noop = () => {};

describe('a builder that succeeds', () => {
  it('sets up in order when executed, cleans in reverse, keeps its changes, and stays sync', () => {
    const builder = new ScopedBuilder()
      .withResource('a', clean)
      .withSetup(make('b'), clean)
      .withGuard(() => guard(make('c')(), clean))
      .withRollback(make('d'), clean);
    expect(log).toEqual([]);
    const run = () => log.push(builder.execute(([a, b, c, d]) => a + b + c.resource + d));
    expect(promisesMadeBy(run)).toBe(0);
    expect(log.join()).toBe('make b,make c,make d,clean c,clean b,clean a,abcd');
  });

  it('runs the work with no steps at all', () => {
    expect(new ScopedBuilder().execute((resources) => resources)).toEqual([]);
  });

  it('shows each step the resources before it, in an array that later steps leave alone', () => {
    const resources = new ScopedBuilder()
      .withSetup((earlier) => earlier, noop)
      .withResource('a', noop)
      .withSetup((earlier) => earlier, noop)
      .execute((all) => all);
    expect(resources).toEqual([[], 'a', [[], 'a']]);
  });

  it('tells each cleanup that all went well', () => {
    const cleanup = vi.fn();
    new ScopedBuilder()
      .withResource(undefined, cleanup)
      .withSetup(() => 0, cleanup)
      .execute(noop);
    expect(cleanup.mock.calls).toEqual([
      [0, { ok: true }],
      [undefined, { ok: true }],
    ]);
  });

  it('awaits what a setup returns, but passes a ready-made promise on as it is', async () => {
    const promise = Promise.resolve('a');
    const [ready, made] = await new ScopedBuilder()
      .withResource(promise, noop)
      .withSetup(() => lazy(() => 'b'), noop)
      .execute((all) => all);
    expect(ready).toBe(promise);
    expect(made).toBe('b');
  });

  it('runs one async callback at a time, and resolves after the last cleanup', async () => {
    const gates = Array.from({ length: 5 }, () => gate());
    const step = (index: number) => () => (log.push(String(index)), gates[index]!.promise);
    const result = watch(
      new ScopedBuilder().withSetup(step(0), step(4)).withSetup(step(1), step(3)).execute(step(2)),
    );
    for (const [index, { open }] of gates.entries()) {
      expect([log.length, result.state]).toEqual([index + 1, 'pending']);
      open();
      await flush();
    }
    expect([log.join(''), result.state]).toEqual(['01234', 'resolved']);
  });
});

describe('withGuard', () => {
  it('passes a disposable on as it is, and ends it as `await using` would', async () => {
    const sync = { [Symbol.dispose]: vi.fn() };
    const both = { [Symbol.dispose]: vi.fn(), [Symbol.asyncDispose]: vi.fn(async () => {}) };
    const resources = await new ScopedBuilder()
      .withGuard(() => sync)
      .withGuard(async () => both)
      .withGuard(() => null)
      .withGuard(() => undefined)
      .execute((all) => all);
    expect(resources).toEqual([sync, both, null, undefined]);
    expect(sync[Symbol.dispose].mock.calls).toEqual([[]]);
    expect(both[Symbol.asyncDispose].mock.contexts).toEqual([both]);
    expect(both[Symbol.dispose]).not.toHaveBeenCalled();
  });

  it.each([1, {}, { [Symbol.dispose]: 1 }])('fails the step when it gives %o', (value) => {
    const builder = new ScopedBuilder().withResource('a', clean).withGuard(() => untyped(value));
    expect(() => builder.execute(make('work'))).toThrow('must be a Disposable or AsyncDisposable');
    expect(log).toEqual(['clean a after failure']);
  });
});

describe('a builder that fails', () => {
  it('starts no later step, and cleans all that exists, a later ready-made value included', () => {
    const builder = new ScopedBuilder()
      .withRollback(make('a'), clean)
      .withSetup(() => raise('failed'), clean)
      .withSetup(make('c'), clean)
      .withResource('d', clean);
    expect(thrownBy(() => builder.execute(make('work')))).toBe('failed');
    expect(log).toEqual(['make a', 'clean d after failure', 'clean a']);
  });

  it('counts a thrown `undefined` as a failure, and rethrows it', async () => {
    const cleanup = vi.fn();
    const result = new ScopedBuilder().withResource(1, cleanup).execute(() => Promise.reject());
    expect(await rejectionOf(result)).toBeUndefined();
    expect(cleanup.mock.calls).toStrictEqual([[1, { ok: false, error: undefined }]]);
  });

  it('runs all three cleanups when the middle one throws, and reports its error', () => {
    const builder = new ScopedBuilder()
      .withResource('a', clean)
      .withResource('b', (name) => (clean(name), raise('failed')))
      .withResource('c', clean);
    expect(thrownBy(() => builder.execute(noop))).toBe('failed');
    expect(log).toEqual(['clean c', 'clean b', 'clean a after failure']);
  });

  it('undoes every change, newest first, when a cleanup rejects', async () => {
    const result = new ScopedBuilder()
      .withRollback(() => 'earlier', clean)
      .withResource(1, () => Promise.reject('failed'))
      .withRollback(() => 'later', clean)
      .execute(noop);
    await expect(result).rejects.toBe('failed');
    expect(log).toEqual(['clean later', 'clean earlier']);
  });

  it('chains every error, newest outermost, and shows the chain to later cleanups', async () => {
    let seen: unknown;
    const error = await rejectionOf(
      new ScopedBuilder()
        .withResource(0, (_zero, outcome) => (seen = outcome))
        .withResource('third', raise)
        .withResource('second', (name) => Promise.reject(name))
        .execute(() => raise('first')),
    );
    expect(chainOf(error)).toEqual(['third', 'second', 'first']);
    expect(seen).toEqual({ ok: false, error });
  });

  it('rejects rather than throws when it fails before reaching an async callback', async () => {
    const failing = () => new ScopedBuilder().withSetup(() => raise('failed'), noop);
    const later = async () => undefined;
    const results = [
      failing().execute(later),
      failing().withSetup(later, noop).execute(noop),
      failing().withSetup(noop, later).execute(noop),
      failing().withGuard(later).execute(noop),
      failing().withRollback(later, noop).execute(noop),
      failing().withRollback(noop, later).execute(noop),
    ];
    expect(await Promise.all(results.map(rejectionOf))).toEqual(Array(6).fill('failed'));
  });
});

describe('a signal', () => {
  it('that has aborted starts nothing, and ready-made values are cleaned', () => {
    const builder = new ScopedBuilder().withSetup(make('a'), clean).withResource('b', clean);
    const signal = AbortSignal.abort('stop');
    expect(thrownBy(() => builder.execute(make('work'), { signal }))).toBe('stop');
    expect(log).toEqual(['clean b after failure']);
  });

  it('lets the running step finish, then cleans its resource and skips the work', async () => {
    const [controller, making] = [new AbortController(), gate<string>()];
    const result = new ScopedBuilder()
      .withSetup(() => making.promise, clean)
      .execute(make('work'), { signal: controller.signal });
    controller.abort('stop');
    making.open('a');
    await expect(result).rejects.toBe('stop');
    expect(log).toEqual(['clean a after failure']);
  });

  it('does not fail work that has started', () => {
    const controller = new AbortController();
    new ScopedBuilder()
      .withResource('a', clean)
      .execute(() => controller.abort(), { signal: controller.signal });
    expect(log).toEqual(['clean a']);
  });
});

describe("a builder's one life", () => {
  it('executes once, even when its own work asks again', () => {
    using builder = new ScopedBuilder().withResource('a', clean);
    builder.execute(() => expect(() => builder.execute(noop)).toThrow(GuardConsumedError));
    expect(() => builder.execute(noop)).toThrow(GuardConsumedError);
    expect(log).toEqual(['clean a']);
  });

  it('cleans its values as after a failure when it is never executed', () => {
    const builder = new ScopedBuilder()
      .withResource('a', clean)
      .withSetup(make('b'), clean)
      .withResource('c', clean);
    builder[Symbol.dispose]();
    expect(log).toEqual(['clean c after failure', 'clean a after failure']);
    expect(() => builder.execute(noop)).toThrow(GuardConsumedError);
  });

  it('makes a dispose wait for an execution that is under way', async () => {
    const work = gate<string>();
    const builder = new ScopedBuilder().withResource('a', clean);
    const result = builder.execute(() => work.promise);
    const disposing = watch(builder[Symbol.asyncDispose]());
    await flush();
    expect([disposing.state, log]).toEqual(['pending', []]);
    work.open('done');
    await flush();
    expect([disposing.state, log, await result]).toEqual(['resolved', ['clean a'], 'done']);
  });

  it('takes no step after its end, and cleans a late value at once', () => {
    const builder = new ScopedBuilder();
    builder.execute(noop);
    expect(() => builder.withSetup(make('a'), clean)).toThrow(GuardConsumedError);
    expect(() => builder.withResource('b', clean)).toThrow(GuardConsumedError);
    expect(log).toEqual(['clean b after failure']);
  });
});

describe('bad input to a builder', () => {
  const bad = untyped(undefined);
  it.each<[string, (builder: ScopedBuilder) => unknown]>([
    ['cleanup', (builder) => builder.withResource(1, bad)],
    ['setup', (builder) => builder.withSetup(bad, noop)],
    ['cleanup', (builder) => builder.withSetup(noop, bad)],
    ['setup', (builder) => builder.withGuard(bad)],
    ['setup', (builder) => builder.withRollback(bad, noop)],
    ['undo', (builder) => builder.withRollback(noop, bad)],
  ])('names a missing %s', (name, add) => {
    expect(() => add(new ScopedBuilder())).toThrow(
      new TypeError(`${name} must be a function, got undefined`),
    );
  });

  it.each([
    [undefined, undefined, 'work must be a function'],
    [noop, null, 'options must be an object'],
    [noop, { timeoutMs: 1 }, 'Unknown option "timeoutMs"'],
    [noop, { signal: {} }, 'signal must be an AbortSignal'],
  ])('execute(%o, %o) starts nothing, and cleans what exists', (work, options, message) => {
    const builder = new ScopedBuilder().withResource('a', clean).withSetup(make('b'), clean);
    expect(() => builder.execute(untyped(work), untyped(options))).toThrow(message);
    expect(log).toEqual(['clean a after failure']);
  });
});
