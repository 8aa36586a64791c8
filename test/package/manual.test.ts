import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { copyFile, symlink, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { attempt, ROOT, scratchFolder, tool } from './projects.js';

const FENCE = /^( *)(`{3,})(\w*).*\n([^]*?)^\1\2 *$/gm;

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

interface Page {
  readonly path: string;
  readonly text: string;
}

const read = (path: string): Page => ({ path, text: readFileSync(join(ROOT, path), 'utf8') });
const pages = ['README.md', ...readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`)]
  .filter((path) => path.endsWith('.md'))
  .map(read);

const lineAt = (text: string, index: number): number => text.slice(0, index).split('\n').length;
const blank = (text: string): string => text.replace(/[^\n]/g, ' ');
const proseOf = ({ text }: Page): string => text.replace(FENCE, blank);

/** Blank lines go before each block, so that tsc's line numbers are the page's. */
function blocksOf({ path, text }: Page): { path: string; code: string }[] {
  return [...text.matchAll(FENCE)]
    .filter((match) => match[3] === 'ts' || match[3] === 'typescript')
    .map((match) => ({ path, code: '\n'.repeat(lineAt(text, match.index)) + match[4] }));
}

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

/** The anchors that GitHub gives a page's headings. */
function anchorsOf(page: Page): string[] {
  const slugs = [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, heading = '']) =>
    heading
      .toLowerCase()
      .replace(/\]\(.*?\)|[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );
  return slugs.map((slug, i) => {
    const repeats = slugs.slice(0, i).filter((earlier) => earlier === slug).length;
    return repeats === 0 ? slug : `${slug}-${repeats}`;
  });
}

function leadsSomewhere(page: Page, link: string): boolean {
  const [file = '', anchor] = decodeURI(link).split('#');
  const path = join(dirname(page.path), file);
  if (!existsSync(join(ROOT, path))) return false;
  if (anchor === undefined || (file !== '' && !file.endsWith('.md'))) return true;
  return anchorsOf(file === '' ? page : read(path)).includes(anchor);
}

function brokenLinks(page: Page): string[] {
  const prose = proseOf(page).replace(/`[^`]*`/g, blank);
  return [...prose.matchAll(/(?<=\]\(|^\[.+\]: )[^\s)]+/gm)]
    .filter(([link]) => !/^\w+:/.test(link) && !leadsSomewhere(page, link))
    .map((match) => `${page.path}:${lineAt(prose, match.index)}: ${match[0]}`);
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
    expect([...pages, FAULTY].flatMap(brokenLinks)).toEqual([
      'docs/faulty.md:2: missing.md',
      'docs/faulty.md:2: ../README.md#missing',
    ]);
  });
});
