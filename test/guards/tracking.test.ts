import {
  contextGuard,
  defer,
  defineGuard,
  guard,
  Mutex,
  NoOpGuard,
  ScopedBuilder,
  SharedGuard,
  statedGuard,
  StatedScope,
  trackGuards,
} from 'foundation-utils';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { raise, thrownBy, untyped } from './support.js';

const noop = () => {};

afterEach(() => void vi.unstubAllGlobals());

describe('trackGuards', () => {
  it('lists the guards taken since it began and not yet ended, oldest first', () => {
    using _before = defer(noop);
    using tracker = trackGuards();
    const older = () => defer(noop);
    const newer = () => new NoOpGuard();
    older();
    guard(1, noop).cleanupNow();
    guard(1, noop).intoInner();
    newer();
    expect(tracker.open()).toEqual([
      { stack: expect.stringContaining('older') },
      { stack: expect.stringContaining('newer') },
    ]);
  });

  const busy = () => {
    const mutex = new Mutex(0);
    const held = mutex.tryLock();
    queueMicrotask(() => held?.unlock());
    return mutex;
  };
  const shared = { free: new SharedGuard(new Mutex(0)) };
  it.each<[string, () => unknown]>([
    ['a stated guard', () => statedGuard(1, 'a', { a: null })],
    ['a context guard with an async setter', () => contextGuard(1, async () => {}, noop)],
    ['a factory guard', () => defineGuard({ acquire: noop, initial: 'a', states: { a: null } })()],
    ['an async factory guard', () => defineGuard({ acquire: async () => {}, release: noop })()],
    ['a builder', () => new ScopedBuilder()],
    ['a stated scope', () => new StatedScope(1)],
    ['a free lock', () => new Mutex(0).lock()],
    ['a lock that was waited for', () => busy().lock()],
    ['a lock taken through a SharedGuard', () => shared.free.lock()],
  ])('points at the code that took %s', async (_name, take) => {
    using tracker = trackGuards();
    const culprit = () => take();
    await culprit();
    expect(tracker.open()).toEqual([{ stack: expect.stringContaining('culprit') }]);
  });

  it('lists nothing for a guard that could not be made', () => {
    using tracker = trackGuards();
    thrownBy(() => guard(1, untyped(1)));
    thrownBy(() => statedGuard(1, untyped('b'), { a: null }));
    thrownBy(() => contextGuard(1, raise, noop));
    thrownBy(() => new SharedGuard(untyped({})));
    expect(tracker.open()).toEqual([]);
  });

  it('keeps trackers apart, and none lists another', async () => {
    using outer = trackGuards();
    const pending = defineGuard({ acquire: async () => {}, release: noop })();
    defer(noop);
    const inner = trackGuards();
    await pending;
    inner.cleanupNow();
    defer(noop);
    expect([outer.open().length, inner.open().length]).toEqual([3, 1]);
  });

  it('lists a SharedGuard and its lock until it ends, but not in a later tracker', async () => {
    using outer = trackGuards();
    const shared = new SharedGuard(new Mutex(0));
    const locking = shared.lock();
    using inner = trackGuards();
    await locking;
    expect([outer.open().length, inner.open().length]).toEqual([2, 0]);
    shared.cleanupNow();
    expect(outer.open()).toEqual([]);
  });

  it('finds the one leak among many guards that ended', () => {
    using tracker = trackGuards();
    defer(noop);
    for (let count = 0; count < 250; count++) defer(noop).cleanupNow();
    expect(tracker.open()).toHaveLength(1);
  });

  it('captures no stack once it has ended, and leaves the stack limit as it was', () => {
    const limit = Error.stackTraceLimit;
    {
      using _tracker = trackGuards();
      defer(noop).cleanupNow();
    }
    expect(Error.stackTraceLimit).toBe(limit);
    const made = vi.fn(class {});
    vi.stubGlobal('Error', made);
    defer(noop).cleanupNow();
    vi.unstubAllGlobals();
    expect(made).not.toHaveBeenCalled();
  });

  it('still counts on a runtime whose errors have no stack', () => {
    using tracker = trackGuards();
    class Bare {}
    vi.stubGlobal('Error', Bare);
    defer(noop);
    vi.unstubAllGlobals();
    expect(tracker.open()).toEqual([{ stack: '' }]);
    expect(Bare).not.toHaveProperty('stackTraceLimit');
  });
});
