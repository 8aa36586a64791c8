import { ScopedBuilder, StatedScope } from 'foundation-utils';
import { describe, expect, it } from 'vitest';
import { chainOf, raise, thrownBy } from '../guards/support.js';

const COUNT = 100_000;

/** A cleanup that counts down only while it is called in reverse order, once for each resource. */
function countdown(result: () => unknown) {
  const state = {
    left: COUNT,
    cleanup: (index: number) => {
      state.left = index === state.left - 1 ? index : NaN;
      return result();
    },
  };
  return state;
}

describe.each<[string, (value?: number) => any]>([
  ['sync', (value) => value],
  ['async', (value) => Promise.resolve(value)],
])('100,000 %s resources', (_name, give) => {
  it('unwind from a StatedScope in order, without overflowing the stack', async () => {
    const state = countdown(give);
    const scope = new StatedScope('undo');
    for (let index = 0; index < COUNT; index++) scope.add(index, state.cleanup);
    await scope.cleanupNow();
    expect(state.left).toBe(0);
  });

  it('are set up and unwound by a builder, which copies fewer items than it has steps', async () => {
    const state = countdown(give);
    const arrays = new Set<readonly number[]>();
    let copied = 0;
    const setup = (earlier: readonly number[]) => {
      if (!arrays.has(earlier)) copied += earlier.length;
      arrays.add(earlier);
      return give(earlier.length);
    };
    const builder = new ScopedBuilder<number[], boolean>();
    for (let index = 0; index < COUNT; index++) builder.withSetup(setup, state.cleanup);
    expect(await builder.execute((resources) => resources.length)).toBe(COUNT);
    expect(state.left).toBe(0);
    expect(copied).toBeLessThan(COUNT);
  });
});

it('20,000 cleanups that all throw give one chain with every error', () => {
  const scope = new StatedScope('undo');
  for (let index = 0; index < 20_000; index++) scope.add(index, raise);
  const errors = chainOf(thrownBy(() => scope.cleanupNow()));
  expect(errors).toHaveLength(20_000);
  expect(errors.every((error, index) => error === index)).toBe(true);
});
