import { inspect } from 'node:util';
import { allErrors, defer, ScopedBuilder, StatedScope } from 'foundation-utils';
import { describe, expect, it } from 'vitest';
import { raise, thrownBy } from '../guards/support.js';

/** What a builder throws when its work throws `first`, and its cleanups then throw `later`. */
function failWith(first, ...later) {
  const builder = new ScopedBuilder();
  for (const error of later.toReversed()) builder.withResource(error, raise);
  return thrownBy(() => builder.execute(() => raise(first)));
}

describe('allErrors', () => {
  it.each([new Error('alone'), new AggregateError([1, 2]), undefined, null, 'text'])(
    'gives a list of one for %o',
    (error) => {
      expect(allErrors(error)).toStrictEqual([error]);
    },
  );

  it('lists a chain of ours, oldest first', () => {
    expect(allErrors(failWith('work', undefined, 'last'))).toEqual(['work', undefined, 'last']);
  });

  it('lists a chain that `using` made', () => {
    const error = thrownBy(() => {
      using _outer = defer(() => raise('outer'));
      using _inner = defer(() => raise('inner'));
      raise('work');
    });
    expect(allErrors(error)).toEqual(['work', 'inner', 'outer']);
  });

  it('opens a chain that a cleanup threw', () => {
    expect(allErrors(failWith(1, failWith(2, 3, 4), 5))).toEqual([1, 2, 3, 4, 5]);
  });

  it('lists an error twice if it was thrown twice', () => {
    const error = new Error('again');
    expect(allErrors(failWith(error, error))).toEqual([error, error]);
  });

  it('does not overflow the stack on 50,000 errors', () => {
    const scope = new StatedScope(0);
    for (let index = 0; index < 50_000; index++) scope.add(index, raise);
    const errors = allErrors(thrownBy(() => scope.cleanupNow()));
    expect([errors.length, errors[0], errors.at(-1)]).toEqual([50_000, 49_999, 0]);
  });

  it('ends on a chain that leads back to itself', () => {
    const loop = { name: 'SuppressedError', error: 'newest', suppressed: undefined };
    loop.suppressed = loop;
    expect(allErrors(loop)).toEqual(['newest']);
  });

  it('keeps a value that cannot be read, and one that only has the name', () => {
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    expect(allErrors(proxy)[0] === proxy).toBe(true);
    const impostor = Object.assign(new Error(), { name: 'SuppressedError' });
    expect(allErrors(impostor)).toEqual([impostor]);
  });
});

describe('a logged chain', () => {
  it.each([3, 8])('shows each of %i errors with its stack', (count) => {
    const errors = Array.from({ length: count }, (_, index) => {
      return Object.assign(new Error(), { stack: `Error: number ${index}\n    at place${index}` });
    });
    // Node prints an uncaught error with no custom inspection.
    const printed = inspect(failWith(...errors), { customInspect: false });
    for (const index of errors.keys()) {
      expect(printed).toMatch(new RegExp(`number ${index}\\n +at place${index}`));
    }
  });

  it('shows the errors of a chain that `using` made inside the work', () => {
    const inner = thrownBy(() => {
      using _one = defer(() => raise(new Error('outer cleanup')));
      using _two = defer(() => raise(new Error('middle cleanup')));
      raise(new Error('work'));
    });
    const { errors } = failWith(inner, new Error('last'));
    expect(errors.map(({ message }) => message)).toEqual([
      'work',
      'middle cleanup',
      'outer cleanup',
      'last',
    ]);
  });

  it('leaves the earlier links as they were', () => {
    const { suppressed, errors } = failWith(1, 2, 3);
    expect([suppressed.errors, errors]).toEqual([
      [1, 2],
      [1, 2, 3],
    ]);
  });
});
