import { Guard, GuardConsumedError, StatedGuard, statedGuard } from 'foundation-utils';
import { describe, expect, it, vi } from 'vitest';
import { raise, thrownBy, untyped } from './support.js';

describe('StatedGuard', () => {
  it.each([undefined, null, 0, false, { retries: 2 }])('can have %o as its state', (state) => {
    const cleanup = vi.fn();
    {
      using held = new StatedGuard<string, unknown>('old', 'first', cleanup);
      expect(held).toBeInstanceOf(Guard);
      held.resource = 'new';
      held.setState(state);
      expect(held.state).toBe(state);
    }
    expect(cleanup.mock.calls).toStrictEqual([['new', state]]);
  });

  it('stays in its first state when the block throws before moving on', () => {
    const cleanup = vi.fn();
    const block = () => {
      using held = new StatedGuard('tx', 'rollback', cleanup);
      held.setState(raise('failed'));
    };
    expect(thrownBy(block)).toBe('failed');
    expect(cleanup.mock.calls).toEqual([['tx', 'rollback']]);
  });

  it('shows its last state after the end, but takes no new one', () => {
    const held = new StatedGuard(1, 'a', () => {});
    held.cleanupNow();
    expect(() => held.setState('b')).toThrow(GuardConsumedError);
    expect(held.state).toBe('a');
  });

  it('names a missing cleanup', () => {
    expect(() => new StatedGuard(1, 'a', untyped({}))).toThrow('cleanup must be a function');
  });
});

describe('statedGuard', () => {
  it('runs only the handler of the last state', () => {
    const [discard, publish] = [vi.fn(), vi.fn()];
    {
      using held = statedGuard('draft', 'discard', { discard, publish });
      expect(held).toBeInstanceOf(StatedGuard);
      held.setState('publish');
    }
    expect(discard).not.toHaveBeenCalled();
    expect(publish.mock.calls).toEqual([['draft']]);
  });

  it('does nothing in a state whose handler is null', () => {
    const undo = vi.fn();
    expect(statedGuard(1, 'keep', { undo, keep: null }).cleanupNow()).toBeUndefined();
    expect(undo).not.toHaveBeenCalled();
  });

  it('takes numbers and symbols as states', () => {
    const done = Symbol('done');
    const handler = vi.fn();
    const held = statedGuard('job', 0, { 0: null, [done]: handler });
    held.setState(done);
    held.cleanupNow();
    expect(handler).toHaveBeenCalledOnce();
  });

  it.each([
    ['kepe', '"kepe"'],
    ['toString', '"toString"'],
    ['__proto__', '"__proto__"'],
    [Symbol('keep'), '"Symbol(keep)"'],
    [undefined, 'of type undefined'],
    [['keep'], 'of type object'],
  ])('refuses the unknown state %s, and stays as it was', (state, shown) => {
    const handlers = { undo: () => {}, keep: null };
    const error = new RangeError(`Unknown state ${shown}; the states are undo, keep`);
    using held = statedGuard(1, 'undo', handlers);
    expect(() => held.setState(untyped(state))).toThrow(error);
    expect(held.state).toBe('undo');
    expect(() => statedGuard(1, untyped(state), handlers)).toThrow(error);
  });

  it('names a handler that is neither a function nor null, under any kind of key', () => {
    expect(() => statedGuard(1, 'a', untyped(undefined))).toThrow('handlers must be an object');
    expect(() => statedGuard(1, 'a', untyped({ a: null, b: undefined }))).toThrow(
      new TypeError('the handler for state "b" (null for none) must be a function, got undefined'),
    );
    expect(() => statedGuard(1, 'a', untyped({ a: null, [Symbol('b')]: 1 }))).toThrow('Symbol(b)');
  });

  it('goes by its public name in errors', () => {
    const held = statedGuard(1, 'a', { a: null });
    held.cleanupNow();
    expect(() => held.setState('a')).toThrow('This StatedGuard has ended');
  });

  it('gives the promise that its type says in every state, if one handler is async', async () => {
    const handlers = { later: async () => {}, nothing: null, failing: () => raise('failed') };
    await expect(statedGuard(1, 'nothing', handlers).withScope(() => 2)).resolves.toBe(2);
    await expect(statedGuard(1, 'failing', handlers).cleanupNow()).rejects.toBe('failed');
  });
});
