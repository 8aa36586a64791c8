import {
  allErrors,
  CleanupTimeoutError,
  defer,
  dismissible,
  Guard,
  guard,
  NoOpGuard,
  ScopedBuilder,
  statedGuard,
  trackGuards,
} from 'foundation-utils';
import { describe, expect, it, vi } from 'vitest';
import { raise, rejectionOf, thrownBy } from '../guards/support.js';

const noop = () => {};

describe('rollbackOnCleanupError', () => {
  function provision(log, work, options) {
    return new ScopedBuilder()
      .withResource('database', (name, { ok }) => log.push(`close ${name} ${ok}`))
      .withRollback(noop, () => log.push('drop user'))
      .withResource('EBUSY', raise)
      .withRollback(() => defer(() => log.push('drop bucket')))
      .execute(work, options);
  }

  it.each([undefined, { rollbackOnCleanupError: true }])('is on with %o', (options) => {
    const log = [];
    expect(thrownBy(() => provision(log, noop, options))).toBe('EBUSY');
    expect(log).toEqual(['drop bucket', 'drop user', 'close database false']);
  });

  it('false: the error is thrown, but every step is told that the work succeeded', () => {
    using tracker = trackGuards();
    const log = [];
    expect(thrownBy(() => provision(log, noop, { rollbackOnCleanupError: false }))).toBe('EBUSY');
    expect(log).toEqual(['close database true']);
    expect(tracker.open()).toEqual([]);
  });

  it('false: work that fails is still rolled back', () => {
    const log = [];
    const run = () => provision(log, () => raise('work'), { rollbackOnCleanupError: false });
    expect(allErrors(thrownBy(run))).toEqual(['work', 'EBUSY']);
    expect(log).toEqual(['drop bucket', 'drop user', 'close database false']);
  });

  it('false: a cleanup that times out rolls nothing back', async () => {
    const undo = vi.fn();
    const run = new ScopedBuilder()
      .withRollback(noop, undo)
      .withResource(1, () => new Promise(noop))
      .execute(noop, { rollbackOnCleanupError: false, cleanupTimeoutMs: 1 });
    await expect(run).rejects.toThrow(CleanupTimeoutError);
    expect(undo).not.toHaveBeenCalled();
  });

  it('must be a boolean, and is no option of build', () => {
    const cleanup = vi.fn();
    const builder = () => new ScopedBuilder().withResource(1, cleanup);
    expect(() => builder().execute(noop, { rollbackOnCleanupError: 'no' })).toThrow(
      'rollbackOnCleanupError must be a boolean',
    );
    expect(() => builder().build({ rollbackOnCleanupError: false })).toThrow(
      'Unknown option "rollbackOnCleanupError"',
    );
    expect(cleanup).toHaveBeenCalledTimes(2);
  });
});

describe('withRollback with no undo', () => {
  const KINDS = Object.entries({
    guard: (undo) => guard(1, undo),
    defer: (undo) => defer(undo),
    dismissible: (undo) => dismissible(1, undo),
    statedGuard: (undo) => statedGuard(1, 'undo', { undo }),
    'an async setup': async (undo) => defer(undo),
    'an async undo': (undo) => defer(async () => undo()),
  });

  describe.each(KINDS)('given %s', (_name, make) => {
    const builderOf = (log) =>
      new ScopedBuilder()
        .withResource('database', (name) => log.push(`close ${name}`))
        .withRollback(([database]) => make(() => log.push(`undo in ${database}`)));

    it('ends it on a failure, while the earlier resources are open', async () => {
      const log = [];
      await expect(async () => builderOf(log).execute(() => raise('work'))).rejects.toBe('work');
      expect(log).toEqual(['undo in database', 'close database']);
    });

    it('defuses it on success, so that nothing can run it later', async () => {
      using tracker = trackGuards();
      const log = [];
      const held = await builderOf(log).execute(([, given]) => given);
      expect(held).toBeInstanceOf(Guard);
      expect(tracker.open()).toEqual([]);
      await held.cleanupNow();
      expect(log).toEqual(['close database']);
    });

    it('defuses it when a build succeeds', async () => {
      const log = [];
      const built = await builderOf(log).build();
      expect(built.resource[1].disposed).toBe(true);
      await built.cleanupNow();
      expect(log).toEqual(['close database']);
    });

    it('ends it when a build fails', async () => {
      const log = [];
      const builder = builderOf(log).withSetup(() => raise('setup'), noop);
      await expect(async () => builder.build()).rejects.toBe('setup');
      expect(log).toEqual(['undo in database', 'close database']);
    });
  });

  it('stays sync, and takes a guard that does nothing', () => {
    const builder = new ScopedBuilder().withRollback(() => new NoOpGuard());
    expect(builder.execute(() => 'done')).toBe('done');
  });

  it.each(['cleanupNow', 'intoInner'])('lets the work call %s on the guard', (method) => {
    const builder = new ScopedBuilder().withRollback(() => guard('made', noop));
    expect(builder.execute(([held]) => (held[method](), 'done'))).toBe('done');
  });

  it('chains the error of an undo', () => {
    const builder = new ScopedBuilder().withRollback(() => guard('undo', raise));
    const error = thrownBy(() => builder.execute(() => raise('work')));
    expect(allErrors(error)).toEqual(['work', 'undo']);
  });

  it.each([undefined, null, 7, { id: 7 }])('fails the run if the setup gives %o', (made) => {
    const [undo, work] = [vi.fn(), vi.fn()];
    const builder = new ScopedBuilder().withRollback(noop, undo).withRollback(() => made);
    expect(() => builder.execute(work)).toThrow(/withRollback.*no undo.*must be a guard/);
    expect([undo.mock.calls.length, work.mock.calls.length]).toEqual([1, 0]);
  });

  it('disposes a disposable that is no guard, before it fails the run', async () => {
    const log = [];
    const disposable = { [Symbol.asyncDispose]: async () => log.push('disposed') };
    const run = new ScopedBuilder()
      .withResource(1, () => log.push('earlier'))
      .withRollback(async () => disposable)
      .execute(noop);
    expect(await rejectionOf(run)).toBeInstanceOf(TypeError);
    expect(log).toEqual(['disposed', 'earlier']);
  });

  it('still refuses an undo that is given as undefined', () => {
    expect(() => new ScopedBuilder().withRollback(noop, undefined)).toThrow(
      'undo must be a function',
    );
  });

  it.each(['execute', 'build'])('%s undoes a guard that refuses to be defused', (form) => {
    class Stubborn extends Guard {
      intoInner() {
        throw 'refused';
      }
    }
    const [cleanup, undo] = [vi.fn(), vi.fn()];
    const builder = new ScopedBuilder()
      .withResource(1, cleanup)
      .withRollback(() => new Stubborn(1, undo));
    const run = () => (form === 'build' ? builder.build() : builder.execute(noop));
    expect(thrownBy(run)).toBe('refused');
    expect([cleanup.mock.calls.length, undo.mock.calls.length]).toEqual([1, 1]);
  });
});
