// Reads the manual's pages, in the checkout or in an installed package.

import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const FENCE = /^( *)(`{3,})(.*)\n([^]*?)^\1\2 *$/gm;

export interface Page {
  readonly path: string;
  readonly text: string;
}

function read(root: string, path: string): Page {
  return { path, text: readFileSync(join(root, path), 'utf8') };
}

export function pagesIn(root: string): Page[] {
  return ['README.md', ...readdirSync(join(root, 'docs')).map((name) => `docs/${name}`)]
    .filter((path) => path.endsWith('.md'))
    .map((path) => read(root, path));
}

const lineAt = (text: string, index: number): number => text.slice(0, index).split('\n').length;
const blank = (text: string): string => text.replace(/[^\n]/g, ' ');
const proseOf = ({ text }: Page): string => text.replace(FENCE, blank);

/**
 * The page's programs. A block that is marked `ts declaration` only quotes a signature, and is not
 * one. Blank lines go before each, so that tsc's line numbers are the page's.
 */
export function blocksOf({ path, text }: Page): { path: string; code: string }[] {
  return [...text.matchAll(FENCE)]
    .filter((match) => match[3] === 'ts' || match[3] === 'typescript')
    .map((match) => ({ path, code: '\n'.repeat(lineAt(text, match.index)) + match[4] }));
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

function leadsSomewhere(root: string, page: Page, link: string): boolean {
  const [file = '', anchor] = decodeURI(link).split('#');
  const path = join(dirname(page.path), file);
  if (!existsSync(join(root, path))) return false;
  if (anchor === undefined || (file !== '' && !file.endsWith('.md'))) return true;
  return anchorsOf(file === '' ? page : read(root, path)).includes(anchor);
}

/** The relative links of `page` that lead to no file or no heading under `root`. */
export function brokenLinks(root: string, page: Page): string[] {
  const prose = proseOf(page).replace(/`[^`]*`/g, blank);
  return [...prose.matchAll(/(?<=\]\(|^\[.+\]: )[^\s)]+/gm)]
    .filter(([link]) => !/^\w+:/.test(link) && !leadsSomewhere(root, page, link))
    .map((match) => `${page.path}:${lineAt(prose, match.index)}: ${match[0]}`);
}
