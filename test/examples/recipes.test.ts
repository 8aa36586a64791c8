import { readFileSync } from 'node:fs';
import { AcquireTimeoutError } from 'foundation-utils';
import { describe, expect, it, vi } from 'vitest';
import { readWriteLock, testPool } from './recipes.js';

const functionsIn = (path) =>
  readFileSync(new URL(path, import.meta.url), 'utf8').match(/^export function [^]*?^}/gm);

it('the manual shows the recipes that are tested', () => {
  expect(functionsIn('../../docs/recipes.md')).toEqual(functionsIn('recipes.ts'));
  expect(functionsIn('recipes.ts')).toHaveLength(6);
});

it('the read-write lock lets readers share, and gives a writer its turn alone', async () => {
  const lock = readWriteLock();
  const log = [];
  const hold = async (mode, name) => {
    using _held = await lock[mode]();
    log.push(`+${name}`);
    await new Promise(setImmediate);
    log.push(`-${name}`);
  };
  await Promise.all([hold('read', 'a'), hold('read', 'b'), hold('write', 'W'), hold('read', 'c')]);
  expect(log.join(' ')).toBe('+a +b -a -b +W -W +c -c');
});

describe('the pool for tests', () => {
  it('serves sound code, even from several callers, and disposes the fake', async () => {
    const dispose = vi.fn();
    {
      await using pool = testPool(() => ({ name: 'Ann', [Symbol.dispose]: dispose }));
      const names = [1, 2].map(() => pool.resource.use((fake) => fake.name));
      expect(await Promise.all(names)).toEqual(['Ann', 'Ann']);
    }
    expect(dispose).toHaveBeenCalledOnce();
  });

  it('fails a nested checkout', async () => {
    await using pool = testPool(() => ({}));
    const nested = pool.resource.use(() => pool.resource.use(() => {}));
    await expect(nested).rejects.toBeInstanceOf(AcquireTimeoutError);
  });

  it('fails a test that keeps a lease', async () => {
    const leakyTest = async () => {
      await using pool = testPool(() => ({}));
      await pool.resource.acquire();
    };
    await expect(leakyTest()).rejects.toThrow('The test ended with a lease still out');
  });

  it('passes on the first failure of create', async () => {
    const cause = new Error('The server is down');
    const create = vi.fn(() => Promise.reject(cause));
    await using pool = testPool(create);
    await expect(pool.resource.acquire()).rejects.toMatchObject({ code: 'ERR_POOL_CREATE', cause });
    expect(create).toHaveBeenCalledOnce();
  });
});
