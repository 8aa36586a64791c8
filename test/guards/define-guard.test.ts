import { defineGuard, Guard, StatedGuard } from 'foundation-utils';
import { describe, expect, it, vi } from 'vitest';
import { lazy, promisesMadeBy, raise, thrownBy, untyped } from './support.js';

describe('a guard factory', () => {
  it("passes its arguments to acquire, and each guard's own resource to release", () => {
    const release = vi.fn();
    const open = defineGuard({ acquire: (name: string, n: number) => name + n, release });
    const block = () => {
      using first = open('a', 1);
      using _second = open('b', 2);
      expect(first).toBeInstanceOf(Guard);
    };
    expect(promisesMadeBy(block)).toBe(0);
    expect(release.mock.calls).toEqual([['b2'], ['a1']]);
  });

  it('gives a promise of a guard when acquire returns a thenable', async () => {
    const release = vi.fn();
    const open = defineGuard({ acquire: () => lazy(() => 'file'), release });
    expect((await open()).withScope((file) => file)).toBe('file');
    expect(release.mock.calls).toEqual([['file']]);
  });

  it('releases nothing when acquire fails', async () => {
    const release = vi.fn();
    expect(thrownBy(defineGuard({ acquire: () => raise('failed'), release }))).toBe('failed');
    const openLater = defineGuard({ acquire: () => Promise.reject('failed'), release });
    await expect(openLater()).rejects.toBe('failed');
    expect(release).not.toHaveBeenCalled();
  });

  it('guards a resource made elsewhere, at once and without acquiring', () => {
    const [acquire, release] = [vi.fn(async () => 'own'), vi.fn()];
    defineGuard({ acquire, release }).scoped('foreign').cleanupNow();
    expect(acquire).not.toHaveBeenCalled();
    expect(release.mock.calls).toEqual([['foreign']]);
  });

  it('starts every stated guard in the initial state, apart from the others', () => {
    const [discard, publish] = [vi.fn(), vi.fn()];
    const draft = defineGuard({
      acquire: (name: string) => name,
      initial: 'discard',
      states: { discard, publish },
    });
    {
      using good = draft('good');
      good.setState('publish');
      using bad = draft.scoped('bad');
      expect(bad).toBeInstanceOf(StatedGuard);
      expect(() => bad.setState(untyped('pubilsh'))).toThrow(RangeError);
    }
    expect([discard.mock.calls, publish.mock.calls]).toEqual([[['bad']], [['good']]]);
  });

  const acquire = () => 1;
  const release = () => {};
  it.each([
    [undefined, 'the definition must be an object'],
    [{ release }, 'acquire must be a function'],
    [{ acquire }, 'release must be a function'],
    [{ acquire, relase: release }, 'Unknown option "relase"'],
    [{ acquire, release, initial: 'a', states: { a: null } }, 'Unknown option "release"'],
    [{ acquire, initial: 'a' }, 'the state handlers must be an object'],
    [{ acquire, states: { a: null } }, 'Unknown state of type undefined'],
    [{ acquire, initial: 'b', states: { a: null } }, 'Unknown state "b"'],
    [{ acquire, initial: 'a', states: { a: 1 } }, 'the handler for state "a"'],
  ])('refuses the definition %o before anything is acquired', (definition, message) => {
    expect(() => defineGuard(untyped(definition))).toThrow(message);
  });
});
