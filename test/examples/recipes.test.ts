import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { readWriteLock } from './recipes.js';

const functionsIn = (path) =>
  readFileSync(new URL(path, import.meta.url), 'utf8').match(/^export function [^]*?^}/gm);

it('the manual shows the recipes that are tested', () => {
  expect(functionsIn('../../docs/recipes.md')).toEqual(functionsIn('recipes.ts'));
  expect(functionsIn('recipes.ts')).toHaveLength(4);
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
