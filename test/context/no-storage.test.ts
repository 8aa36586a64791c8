import {
  contextKey,
  ContextUnavailableError,
  getContext,
  ResourcePool,
  withContextScoped,
} from 'foundation-utils';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { raise, rejectionOf, thrownBy } from '../guards/support.js';

// A file of its own, since the package keeps the first storage that it finds.

const user = contextKey<string>('user');
const read = () => getContext(user);

beforeEach(() => void vi.spyOn(process, 'getBuiltinModule').mockReturnValue(undefined));
afterEach(() => void vi.restoreAllMocks());

describe('without AsyncLocalStorage', () => {
  it('sync work is served, nests, and is restored after a throw', () => {
    const seen = withContextScoped(user, 'outer', () => [
      thrownBy(() => withContextScoped(user, 'inner', () => raise(read()))),
      read(),
    ]);
    expect([...seen, read()]).toEqual(['inner', 'outer', undefined]);
  });

  it('sync work is served where there is no `process` at all', () => {
    vi.stubGlobal('process', undefined);
    const seen = withContextScoped(user, 'ada', read);
    vi.unstubAllGlobals();
    expect(seen).toBe('ada');
  });

  it('a pool, which has no context to capture, still lends', async () => {
    await using pool = new ResourcePool({}, () => 'resource');
    expect(await pool.use((resource) => resource)).toBe('resource');
  });

  it('an async function is refused before it starts', async () => {
    const started = vi.fn();
    const error = await rejectionOf(withContextScoped(user, 'ada', async () => started()));
    expect(error).toBeInstanceOf(ContextUnavailableError);
    expect(error).toMatchObject({
      name: 'ContextUnavailableError',
      code: 'ERR_CONTEXT_UNAVAILABLE',
      message: expect.stringContaining('AsyncLocalStorage'),
    });
    expect(started).not.toHaveBeenCalled();
  });

  it('work that turns out async is refused, with its own end as the cause', async () => {
    const result = withContextScoped(user, 'ada', () => Promise.reject('failed'));
    expect(read()).toBeUndefined();
    const error = (await rejectionOf(result)) as Error;
    expect(error).toBeInstanceOf(ContextUnavailableError);
    // A rejection left unhandled over this turn of the event loop would fail the run.
    await new Promise(setImmediate);
    await expect(error.cause).rejects.toBe('failed');
  });
});
