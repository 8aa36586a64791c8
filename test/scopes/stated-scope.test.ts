import { GuardConsumedError, StatedScope } from 'foundation-utils';
import { describe, expect, it, vi } from 'vitest';
import { chainOf, flush, gate, raise, thrownBy, untyped, watch } from '../guards/support.js';

function endedScope() {
  const scope = new StatedScope('undo');
  scope.setState('keep');
  scope[Symbol.dispose]();
  return scope;
}

describe('StatedScope', () => {
  it('returns each resource, and cleans them in reverse by the last state', () => {
    const log: string[] = [];
    {
      using scope = new StatedScope<'undo' | 'keep'>('undo');
      expect(scope.add('a', (name, state) => log.push(`${state} ${name}`))).toBe('a');
      scope.add('b', { undo: () => log.push('wrong'), keep: null });
      scope.add('c', { undo: null, keep: (name) => log.push(`keep ${name}`) });
      expect(scope.state).toBe('undo');
      scope.setState('keep');
    }
    expect(log).toEqual(['keep c', 'keep a']);
  });

  it('takes any value as its state', () => {
    const [cleanup, state] = [vi.fn(), { code: 1 }];
    {
      using scope = new StatedScope<object | undefined>(undefined);
      scope.add(1, cleanup);
      scope.setState(state);
    }
    expect(cleanup.mock.calls).toEqual([[1, state]]);
  });

  it('waits for each async cleanup before it starts the next', async () => {
    const [closing, first] = [gate(), vi.fn()];
    const scope = new StatedScope(0);
    scope.add(1, first);
    scope.add(2, () => closing.promise);
    const ending = watch(scope[Symbol.asyncDispose]());
    await flush();
    expect(first).not.toHaveBeenCalled();
    closing.open();
    await flush();
    expect([first.mock.calls.length, ending.state]).toEqual([1, 'resolved']);
  });

  it('runs all three cleanups when the middle one rejects, and reports its error', async () => {
    const cleanup = vi.fn((name: string) => name === 'b' && Promise.reject('failed'));
    const scope = new StatedScope(0);
    for (const name of 'abc') scope.add(name, cleanup);
    await expect(scope[Symbol.asyncDispose]()).rejects.toBe('failed');
    expect(cleanup.mock.calls.map(([name]) => name)).toEqual(['c', 'b', 'a']);
  });

  it('refuses a state that any of its handler maps lacks, and stays as it was', () => {
    using scope = new StatedScope<string>('a');
    scope.add(1, { a: null, b: null, c: null });
    scope.add(2, { a: null, b: null, d: null });
    for (const state of ['c', 'd', 'toString']) {
      expect(() => scope.setState(state)).toThrow(
        new RangeError(`Unknown state "${state}"; the states are a, b`),
      );
    }
    expect(scope.state).toBe('a');
  });

  it.each([
    [undefined, 'cleanup must be a function or a map of state handlers'],
    [null, 'must be an object, got null'],
    [{ a: 1 }, 'the handler for state "a"'],
    [{ b: null }, 'Unknown state "a"'],
  ])('refuses %o as a cleanup, and goes on working', (cleanup, message) => {
    using scope = new StatedScope('a');
    expect(() => scope.add(1, untyped(cleanup))).toThrow(message);
    scope.setState('z');
    expect(scope.state).toBe('z');
  });
});

describe('a StatedScope that has ended', () => {
  it('takes no new state', () => {
    expect(() => endedScope().setState('undo')).toThrow(GuardConsumedError);
  });

  it('cleans a late resource at once, by its last state, then throws', () => {
    const cleanup = vi.fn();
    expect(() => endedScope().add('late', cleanup)).toThrow(GuardConsumedError);
    expect(cleanup.mock.calls).toEqual([['late', 'keep']]);
  });

  it('treats a resource that one of its cleanups adds as late', () => {
    const cleanup = vi.fn();
    const scope = new StatedScope(0);
    scope.add(1, () => scope.add(2, cleanup));
    expect(() => scope[Symbol.dispose]()).toThrow(GuardConsumedError);
    expect(cleanup).toHaveBeenCalledOnce();
  });

  it('keeps both errors when the late cleanup throws', () => {
    const error = thrownBy(() => endedScope().add('failed', raise));
    expect(chainOf(error)).toEqual(['failed', expect.any(GuardConsumedError)]);
  });

  it("gives a late async cleanup's end as the cause", async () => {
    const causeOf = (cleanup: () => unknown) =>
      (thrownBy(() => endedScope().add(1, cleanup)) as Error).cause as Promise<void>;
    const [good, bad] = [causeOf(async () => {}), causeOf(() => Promise.reject('failed'))];
    // A rejection left unhandled over this turn of the event loop would fail the run.
    await new Promise(setImmediate);
    await expect(good).resolves.toBeUndefined();
    await expect(bad).rejects.toMatchObject({ error: 'failed' });
  });
});
