import { guard, scopedOperation, withContext, withScoped } from 'foundation-utils';
import { describe, expect, it, vi } from 'vitest';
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

const noop = () => {};
const named: typeof withScoped = (setup, work, cleanup) =>
  scopedOperation({ setup, work, cleanup });

describe.each([
  ['withScoped', withScoped],
  ['scopedOperation', named],
])('%s', (_name, run) => {
  it('gives a sync result and allocates no promise when all is sync', () => {
    const [setup, cleanup] = [vi.fn(() => 2), vi.fn()];
    let result: unknown;
    expect(promisesMadeBy(() => (result = run(setup, (n) => n * 2, cleanup)))).toBe(0);
    expect(result).toBe(4);
    expect(setup.mock.calls).toStrictEqual([[]]);
    expect(cleanup.mock.calls).toEqual([[2, { ok: true }]]);
  });

  it.each([0, 1, 2])('waits for callback %i when it alone is async', async (slow) => {
    const pause = gate<number>();
    const log: number[] = [];
    const step = (index: number) => () => (log.push(index), index === slow ? pause.promise : index);
    const result = watch(run(step(0), step(1), step(2)) as Promise<number>);
    await flush();
    expect([log.at(-1), result.state]).toEqual([slow, 'pending']);
    pause.open(slow);
    await flush();
    expect([log, result.value]).toEqual([[0, 1, 2], 1]);
  });

  it('runs nothing else when the setup fails', async () => {
    const other = vi.fn();
    const setup = () => raise('failed');
    expect(thrownBy(() => run(setup, other, other))).toBe('failed');
    await expect(run(setup, async () => other(), other)).rejects.toBe('failed');
    expect(other).not.toHaveBeenCalled();
  });

  it("tells the cleanup of the work's error, and keeps both when it throws too", () => {
    const cleanup = vi.fn(() => raise('cleanup'));
    const error = thrownBy(() => run(() => 'work', raise, cleanup));
    expect(cleanup.mock.calls).toEqual([['work', { ok: false, error: 'work' }]]);
    expect(chainOf(error)).toEqual(['cleanup', 'work']);
  });

  it('names a missing callback before it sets anything up', () => {
    const [setup, bad] = [vi.fn(), untyped(undefined)];
    expect(() => run(bad, noop, noop)).toThrow('setup must be a function');
    expect(() => run(setup, bad, noop)).toThrow('work must be a function');
    expect(() => run(setup, noop, bad)).toThrow('cleanup must be a function');
    expect(setup).not.toHaveBeenCalled();
  });
});

it('scopedOperation names a part that it does not know', () => {
  expect(() => scopedOperation(untyped({ teardown: noop }))).toThrow('Unknown option "teardown"');
  expect(() => scopedOperation(untyped(undefined))).toThrow('the operation must be an object');
});

describe('withContext', () => {
  it.each([undefined, null, 0, 'text', {}])(
    'just passes on %o, which is not disposable',
    (value) => {
      expect(withContext(value, (given) => given)).toBe(value);
    },
  );

  it('disposes a sync disposable after the work, and stays sync', () => {
    const value = { [Symbol.dispose]: vi.fn() };
    expect(withContext(value, () => value[Symbol.dispose].mock.calls.length)).toBe(0);
    expect(value[Symbol.dispose].mock.contexts).toEqual([value]);
    expect(withContext(guard(1, noop), (held) => held).disposed).toBe(true);
  });

  it('awaits an async disposable, and keeps its error with that of the work', async () => {
    const value = { [Symbol.asyncDispose]: () => Promise.reject('dispose') };
    const error = await rejectionOf(withContext(value, () => raise('work')));
    expect(chainOf(error)).toEqual(['dispose', 'work']);
  });

  it('still disposes when the work is no function', () => {
    const held = guard(1, noop);
    expect(() => withContext(held, untyped(1))).toThrow('work must be a function');
    expect(held.disposed).toBe(true);
  });
});
