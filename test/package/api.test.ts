// After a change that is meant: npm run build && npx vitest run test/package/api.test.ts -u

import { join } from 'node:path';
import { expect, it } from 'vitest';
import { readApi } from './declarations.js';
import { manifest, ROOT, run } from './projects.js';

/** Each entry, and the one that it builds on, whose declarations its snapshot does not repeat. */
const ENTRIES = [
  { name: 'guards', path: './guards', base: undefined },
  { name: 'root', path: '.', base: './guards' },
  { name: 'postgres', path: './postgres', base: '.' },
  { name: 'transport', path: './transport', base: '.' },
];

const { exports } = manifest;
const apiOf = (path: string) => readApi(join(ROOT, exports[path].types));

it('every entry of the package has a snapshot', () => {
  const paths = ['./package.json', ...ENTRIES.map(({ path }) => path)];
  expect(Object.keys(exports).sort()).toEqual(paths.sort());
});

it.each(ENTRIES)('the $name entry exports what its snapshot says', async ({ name, path, base }) => {
  const listKeys = `Object.keys(require('${exports[path].default}')).join()`;
  const values = (await run(ROOT, [process.execPath, '-p', listKeys])).split(',');
  const { names, declarations } = apiOf(path);
  expect(names).toEqual(expect.arrayContaining(values));

  const inherited = base === undefined ? [] : apiOf(base).declarations;
  const parts = [
    names.map((each) => `export ${values.includes(each) ? '' : 'type '}${each}`).join('\n'),
    ...declarations.filter((text) => !inherited.includes(text)),
  ];
  await expect(`${parts.join('\n\n')}\n`).toMatchFileSnapshot(`api/${name}.txt`);
});

it.each(ENTRIES)('the $name entry exports the same values as CommonJS', async ({ path }) => {
  const keysOf = (file: string) =>
    run(ROOT, [process.execPath, '-p', `Object.keys(require('${file}')).sort().join()`]);
  expect(await keysOf(exports[path].require.default)).toBe(await keysOf(exports[path].default));
});
