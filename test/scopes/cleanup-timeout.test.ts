import { inspect } from 'node:util';
import {
  allErrors,
  CleanupTimeoutError,
  defer,
  GuardConsumedError,
  ScopedBuilder,
  StatedScope,
  trackGuards,
} from 'foundation-utils';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { flush, gate, raise, thrownBy, watch } from '../guards/support.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => {
  vi.unstubAllGlobals();
  vi.useRealTimers();
});

const noop = () => {};
const hang = () => new Promise(noop);

/** Each way to end a scope whose cleanups are `last` and, before that one, `first`. */
const FORMS = Object.entries({
  execute: (last, first, options) =>
    new ScopedBuilder().withResource(1, last).withResource(2, first).execute(noop, options),
  'a guard step': (last, first, options) =>
    new ScopedBuilder()
      .withResource(1, last)
      .withGuard(() => ({ [Symbol.asyncDispose]: first }))
      .execute(noop, options),
  build: (last, first, options) =>
    new ScopedBuilder().withResource(1, last).withResource(2, first).build(options).cleanupNow(),
  StatedScope(last, first, options) {
    const scope = new StatedScope('undo', options);
    scope.add(1, last);
    scope.add(2, { undo: first });
    return scope[Symbol.asyncDispose]();
  },
  'a moved StatedScope'(last, first, options) {
    const scope = new StatedScope('undo', options);
    scope.defer(last);
    scope.use(defer(first));
    return scope.move().cleanupNow();
  },
});

describe.each(FORMS)('cleanupTimeoutMs in %s', (_name, end) => {
  it('fails the cleanup that outlasts it, and runs the next', async () => {
    const last = vi.fn();
    const ending = watch(end(last, hang, { cleanupTimeoutMs: 100 }));
    await vi.advanceTimersByTimeAsync(99);
    expect([ending.state, last.mock.calls.length]).toEqual(['pending', 0]);
    await vi.advanceTimersByTimeAsync(1);
    expect(last).toHaveBeenCalledOnce();
    expect(ending.error).toBeInstanceOf(CleanupTimeoutError);
    expect(ending.error).toMatchObject({
      name: 'CleanupTimeoutError',
      code: 'ERR_CLEANUP_TIMEOUT',
      message: expect.stringMatching(/100 ms .* step 2\b/),
    });
  });

  it('gives each cleanup the whole time, and leaves no timer', async () => {
    const slow = () => new Promise((resolve) => setTimeout(resolve, 90));
    const ending = watch(end(slow, slow, { cleanupTimeoutMs: 100 }));
    await vi.advanceTimersByTimeAsync(180);
    expect([ending.state, vi.getTimerCount()]).toEqual(['resolved', 0]);
  });

  it('reports two that hang', async () => {
    const ending = watch(end(hang, hang, { cleanupTimeoutMs: 100 }));
    await vi.advanceTimersByTimeAsync(200);
    expect(allErrors(ending.error).map(({ step }) => step)).toEqual([
      expect.stringMatching(/^step 2/),
      expect.stringMatching(/^step 1/),
    ]);
  });

  it('keeps a late failure as the cause, and it is no unhandled rejection', async () => {
    const closing = gate();
    const ending = watch(end(noop, () => closing.promise, { cleanupTimeoutMs: 1 }));
    await vi.advanceTimersByTimeAsync(1);
    closing.fail('late');
    vi.useRealTimers();
    await new Promise(setImmediate);
    await expect(ending.error.cause).rejects.toBe('late');
  });

  it.each([undefined, {}, { cleanupTimeoutMs: undefined }, { cleanupTimeoutMs: Infinity }])(
    'starts no timer with %o',
    async (options) => {
      const ending = watch(end(noop, hang, options));
      await flush();
      expect([ending.state, vi.getTimerCount()]).toEqual(['pending', 0]);
    },
  );

  it('can be longer than setTimeout allows', async () => {
    const ending = watch(end(noop, hang, { cleanupTimeoutMs: 2 ** 32 }));
    await vi.advanceTimersByTimeAsync(2 ** 32 - 1);
    expect(ending.state).toBe('pending');
    await vi.advanceTimersByTimeAsync(1);
    expect(ending.state).toBe('rejected');
  });

  it.each([
    [{ cleanupTimeoutMs: -1 }, RangeError],
    [{ cleanupTimeoutMs: NaN }, RangeError],
    [{ cleanupTimeoutMs: '5' }, TypeError],
    [{ cleanupTimeout: 5 }, TypeError],
  ])('refuses %o', (options, kind) => {
    const error = thrownBy(() => end(noop, noop, options));
    expect(error).toBeInstanceOf(kind);
    expect(error.message).toContain(Object.keys(options)[0]);
  });

  it('is refused on a runtime with no timers', () => {
    vi.stubGlobal('setTimeout', undefined);
    expect(() => end(noop, noop, { cleanupTimeoutMs: 5 })).toThrow(/cleanupTimeoutMs.*setTimeout/);
  });
});

describe('cleanupTimeoutMs', () => {
  const options = { cleanupTimeoutMs: 100 };

  it('leaves a sync run sync, with no timer', () => {
    expect(new ScopedBuilder().withResource(1, noop).execute(() => 'done', options)).toBe('done');
    expect(vi.getTimerCount()).toBe(0);
  });

  it('does not limit a setup or the work', async () => {
    const slow = () => new Promise((resolve) => setTimeout(resolve, 500, 'done'));
    const run = watch(new ScopedBuilder().withSetup(slow, noop).execute(slow, options));
    await vi.advanceTimersByTimeAsync(1000);
    expect(run.value).toBe('done');
  });

  it.each(['execute', 'build'])('limits a rollback after a failed setup in %s', async (form) => {
    const last = vi.fn();
    const builder = new ScopedBuilder()
      .withResource(1, last)
      .withRollback(noop, hang)
      .withSetup(() => raise('setup'), noop);
    const run = watch(form === 'build' ? builder.build(options) : builder.execute(noop, options));
    await vi.advanceTimersByTimeAsync(100);
    expect(allErrors(run.error)).toEqual(['setup', expect.any(CleanupTimeoutError)]);
    expect(last.mock.calls).toEqual([[1, { ok: false, error: run.error }]]);
  });

  it('limits the unwinding after an abort that came before the run', async () => {
    const signal = AbortSignal.abort('stop');
    const builder = new ScopedBuilder().withResource(1, hang);
    const run = watch(builder.execute(noop, { ...options, signal }));
    await vi.advanceTimersByTimeAsync(100);
    expect(allErrors(run.error)).toEqual(['stop', expect.any(CleanupTimeoutError)]);
  });

  it("names a step by its place, the name from `as`, or else the user's function", async () => {
    const closeQueue = () => hang();
    const dropUser = () => hang();
    const run = watch(
      new ScopedBuilder()
        .withRollback(noop, dropUser)
        .withSetup(noop, () => hang())
        .withResource('secret', closeQueue)
        .withGuard(() => defer(hang))
        .as('database')
        .execute(noop, options),
    );
    await vi.advanceTimersByTimeAsync(400);
    expect(allErrors(run.error).map(({ step }) => step)).toEqual([
      'step 4 ("database")',
      'step 3 (closeQueue)',
      'step 2',
      'step 1 (dropUser)',
    ]);
  });

  it('numbers the steps of a built guard as they were written', async () => {
    const builder = new ScopedBuilder().withRollback(noop, noop).withResource(1, () => hang());
    const ending = watch(builder.build(options).cleanupNow());
    await vi.advanceTimersByTimeAsync(100);
    expect(ending.error.step).toBe('step 2');
  });

  it('limits the wait for a setup in flight, whose resource is cleaned when it comes', async () => {
    const [making, cleanup] = [gate(), vi.fn()];
    const scope = new StatedScope('undo', options);
    scope.add('early', cleanup);
    const acquiring = watch(scope.acquire(() => making.promise, cleanup));
    const ending = watch(scope.cleanupNow());
    await vi.advanceTimersByTimeAsync(100);
    expect(ending.error).toMatchObject({ step: 'a setup that is still in flight' });
    expect(cleanup.mock.calls).toEqual([['early', 'undo']]);
    making.open('late');
    await flush();
    expect(cleanup).toHaveBeenLastCalledWith('late', 'undo');
    expect(acquiring.error).toBeInstanceOf(GuardConsumedError);
  });

  it('leaves no unhandled rejection from setups that it has stopped waiting for', async () => {
    const [made, failed] = [gate(), gate()];
    const scope = new StatedScope('undo', options);
    for (const { promise } of [made, failed]) void scope.acquire(() => promise, noop);
    const ending = watch(scope.cleanupNow());
    await vi.advanceTimersByTimeAsync(100);
    made.open();
    failed.fail('late');
    vi.useRealTimers();
    await new Promise(setImmediate);
    expect(ending.error).toBeInstanceOf(CleanupTimeoutError);
  });
});

describe.each([
  ['a guard', (cleanup) => defer(cleanup), (held) => held.cleanupNow()],
  [
    'a guard under plain `using`',
    (cleanup) => defer(cleanup),
    (held) => thrownBy(() => held[Symbol.dispose]()).cause,
  ],
  [
    'a builder',
    (cleanup) => new ScopedBuilder().withResource(1, cleanup),
    (builder) => builder.execute(noop),
  ],
  [
    'a StatedScope',
    (cleanup) => {
      const scope = new StatedScope(0);
      scope.add(1, cleanup);
      return scope;
    },
    (scope) => scope.cleanupNow(),
  ],
])('%s whose cleanup has not ended', (_name, make, end) => {
  it.each(['open', 'fail'])('prints as cleaning up, and is listed (then: %s)', async (settle) => {
    using tracker = trackGuards();
    const closing = gate();
    const held = make(() => closing.promise);
    watch(end(held));
    await flush();
    expect(held.disposed).toBe(true);
    expect(inspect(held)).toContain("status: 'cleaning up'");
    expect(tracker.open()).toEqual([{ stack: expect.stringContaining('cleanup-timeout.test') }]);
    closing[settle]();
    await flush();
    expect(inspect(held)).toContain("status: 'cleaned up'");
    expect(tracker.open()).toEqual([]);
  });
});

it('a builder prints as running until it unwinds', async () => {
  const builder = new ScopedBuilder().withResource(1, noop);
  void builder.execute(hang);
  await flush();
  expect(inspect(builder)).toContain("status: 'running'");
});

it('a hung cleanup stays listed among many guards that have ended', () => {
  using tracker = trackGuards();
  void defer(hang).cleanupNow();
  for (let count = 0; count < 500; count++) defer(noop).cleanupNow();
  expect(tracker.open()).toHaveLength(1);
});
