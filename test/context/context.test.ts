import { contextKey, getContext, MapContext, Mutex, withContextScoped } from 'foundation-utils';
import { describe, expect, it, vi } from 'vitest';
import { gate, lazy, promisesMadeBy, raise, thrownBy, untyped } from '../guards/support.js';

const user = contextKey<string | undefined>('user');
const read = () => getContext(user);

describe('a context value', () => {
  it('exists only inside its work, whose sync result needs no promise', () => {
    const seen = [read()];
    expect(promisesMadeBy(() => seen.push(withContextScoped(user, 'ada', read), read()))).toBe(0);
    expect(seen).toEqual([undefined, 'ada', undefined]);
  });

  it('nests, and comes back after a throw or a hiding `undefined`', () => {
    const seen = withContextScoped(user, 'outer', () => [
      withContextScoped(user, 'inner', read),
      withContextScoped(user, undefined, read),
      thrownBy(() => withContextScoped(user, 'failing', () => raise(read()))),
      read(),
    ]);
    expect(seen).toEqual(['inner', undefined, 'failing', 'outer']);
  });

  it('never crosses between two keys of one name', () => {
    const twin = contextKey<string>('user');
    const both = () => [read(), getContext(twin)];
    expect(twin.name).toBe('user');
    expect(withContextScoped(user, 'a', both)).toEqual(['a', undefined]);
    expect(withContextScoped(user, 'a', () => withContextScoped(twin, 'b', both))).toEqual([
      'a',
      'b',
    ]);
  });

  it('follows await, and reaches neither the caller nor a concurrent task', async () => {
    const [first, second] = [gate(), gate()];
    const tasks = [
      withContextScoped(user, 'a', async () => (await first.promise, read())),
      withContextScoped(user, 'b', async () => (await second.promise, first.open(), read())),
    ];
    expect(read()).toBeUndefined();
    second.open();
    expect(await Promise.all(tasks)).toEqual(['a', 'b']);
    expect(read()).toBeUndefined();
  });

  it('follows a callback that outlives the work', async () => {
    const seen = gate<unknown>();
    withContextScoped(user, 'ada', () => setImmediate(() => seen.open(read())));
    expect(await seen.promise).toBe('ada');
  });

  it('is seen by a thenable that starts only when awaited', async () => {
    expect(await withContextScoped(user, 'ada', () => lazy(read))).toBe('ada');
  });

  it("stays the waiter's own when another task hands it a lock", async () => {
    const mutex = new Mutex(0);
    const tasks = ['a', 'b', 'c'].map((name) =>
      withContextScoped(user, name, () => mutex.withLock(read)),
    );
    expect(await Promise.all(tasks)).toEqual(['a', 'b', 'c']);
  });

  it('is not set with bad input, which is named', () => {
    const work = vi.fn();
    expect(() => contextKey(untyped(1))).toThrow(new TypeError('name must be a string, got 1'));
    expect(() => getContext(untyped('user'))).toThrow('key must be a key from contextKey()');
    expect(() => withContextScoped(untyped({ name: 'user' }), 1, work)).toThrow('key must be');
    expect(() => withContextScoped(user, 'a', untyped(1))).toThrow('work must be a function');
    expect(work).not.toHaveBeenCalled();
  });
});

describe('MapContext', () => {
  it('sets, replaces, removes and clears strings under any name', () => {
    const context = new MapContext();
    expect(context.getString('toString')).toBeUndefined();
    context.setString('__proto__', 'old');
    context.setString('__proto__', '');
    context.setString('b', 'kept');
    expect(context.getString('__proto__')).toBe('');
    expect([1, 2].map(() => context.removeString('__proto__'))).toEqual([true, false]);
    expect([context.getString('b'), new MapContext().getString('b')]).toEqual(['kept', undefined]);
    context.clearAll();
    expect(context.getString('b')).toBeUndefined();
  });

  it('refuses anything but strings', () => {
    const context = new MapContext();
    expect(() => context.setString('a', untyped(1))).toThrow('value must be a string');
    expect(() => context.setString(untyped(1), 'a')).toThrow('key must be a string');
    expect(() => context.getString(untyped(1))).toThrow('key must be a string');
    expect(() => context.removeString(untyped(1))).toThrow('key must be a string');
  });
});

it('says so when a key is from a second copy of the package', async () => {
  vi.resetModules();
  const copy = await import('foundation-utils');
  expect(() => getContext(copy.contextKey('id'))).toThrow('two copies are loaded');
});
