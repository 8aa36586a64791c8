import { copyFile, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { blocksOf, brokenLinks, type Page, pagesIn } from './pages.js';
import { attempt, ROOT, scratchFolder, tool } from './projects.js';

/** With no DOM, whose globals such as `name`, `event` and `close` would hide a missing variable. */
const compilerOptions = {
  strict: true,
  noEmit: true,
  target: 'es2022',
  lib: ['esnext'],
  types: ['node'],
  module: 'nodenext',
  moduleDetection: 'force',
  skipLibCheck: true,
};

const pages = pagesIn(ROOT);

/** Checks each block as a module of its own, against dist/, and gives the errors. */
async function typeErrors(checked: Page[]): Promise<string[]> {
  const { path: folder, remove } = await scratchFolder();
  onTestFinished(remove);
  // With the package's manifest here, its name leads through `exports` to the built files.
  await copyFile(join(ROOT, 'package.json'), join(folder, 'package.json'));
  for (const name of ['dist', 'node_modules']) await symlink(join(ROOT, name), join(folder, name));
  const blocks = checked.flatMap(blocksOf);
  await Promise.all(blocks.map(({ code }, i) => writeFile(join(folder, `block-${i}.ts`), code)));
  const config = { compilerOptions, include: ['block-*.ts'] };
  await writeFile(join(folder, 'tsconfig.json'), JSON.stringify(config));

  const { stdout, stderr } = await attempt(folder, [tool('tsc'), '--pretty', 'false']);
  return (stdout + stderr)
    .replace(/^block-(\d+)\.ts\((\d+),\d+\)/gm, (_, i, line) => `${blocks[i]!.path}:${line}`)
    .split(/\n(?! )/)
    .filter(Boolean);
}

/** Checked along with the manual, so that a check which has gone blind cannot pass. */
const FAULTY: Page = {
  path: 'docs/faulty.md',
  text: [
    '# A `page`, with faults',
    '[Sound](#a-page-with-faults), [no file](missing.md), [no heading](../README.md#missing)',
    '```ts',
    "import { Mutex } from 'foundation-utils';",
    'new Mutex(0).missing();',
    '```',
  ].join('\n'),
};

describe('the manual', () => {
  it('has only TypeScript blocks that compile, each by itself', async () => {
    expect(pages.flatMap(blocksOf)).not.toEqual([]);
    expect(await typeErrors([...pages, FAULTY])).toEqual([
      expect.stringMatching(/^docs\/faulty.md:5: .*'missing' does not exist on type 'Mutex/),
    ]);
  });

  it('has only relative links that lead to a file and a heading', () => {
    expect([...pages, FAULTY].flatMap((page) => brokenLinks(ROOT, page))).toEqual([
      'docs/faulty.md:2: missing.md',
      'docs/faulty.md:2: ../README.md#missing',
    ]);
  });
});
