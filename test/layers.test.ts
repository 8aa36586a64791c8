import { readdirSync, readFileSync } from 'node:fs';
import { posix, sep } from 'node:path';
import { expect, test } from 'vitest';

/** A folder of `src/` may import only from itself and from earlier layers. */
const LAYERS = [
  'core',
  'guards',
  'scopes context main',
  'deadlocks',
  'locks',
  'pool',
  'postgres transport',
  'entries',
];

const folderOf = (path) => path.split('/')[0];
const layerOf = (path) => LAYERS.findIndex((layer) => layer.split(' ').includes(folderOf(path)));

const files = readdirSync('src', { recursive: true, encoding: 'utf8' })
  .filter((file) => file.endsWith('.ts'))
  .map((file) => file.replaceAll(sep, '/'));

const imports = files.flatMap((file) => {
  // The lines of a TSDoc comment are left out, because an example there has imports of its own.
  const source = readFileSync(`src/${file}`, 'utf8').replace(/^ *\* .*$/gm, '');
  return Array.from(source.matchAll(/(?:from |import |import\()'([^']+)'/g), ([, name]) => {
    const isLocal = name.startsWith('.');
    return { file, isLocal, target: isLocal ? posix.join(file, '..', name) : name };
  });
});
const crossing = imports.filter(
  ({ file, isLocal, target }) => isLocal && folderOf(file) !== folderOf(target),
);

test('every folder has a layer, and imports only from earlier ones', () => {
  expect(files.filter((file) => layerOf(file) < 0)).toEqual([]);
  expect(crossing).not.toEqual([]);
  expect(crossing.filter(({ file, target }) => layerOf(target) >= layerOf(file))).toEqual([]);
});

test('other folders reach the pool only through its index and its internals', () => {
  const targets = crossing.map(({ target }) => target).filter((path) => folderOf(path) === 'pool');
  expect(new Set(targets)).toEqual(new Set(['pool/index.js', 'pool/internals.js']));
});

test('the folders under the guards entry import no package and no Node module', () => {
  const portable = imports.filter(({ file }) => /^(core|guards|scopes)\//.test(file));
  expect(portable.filter(({ isLocal }) => !isLocal)).toEqual([]);
});
