// Writes docs/reference.md from the exports and their TSDoc.

import { format, resolveConfig } from 'prettier';
import type { Export, Member } from './exports.js';

export interface Entry {
  readonly title: string;
  readonly intro: string;
  readonly exports: Export[];
}

const INTRO = `# Reference

This page lists every export, types included. It is generated from the comments in the source, which
your editor also shows. For what to use when, start at the [README](../README.md#manual).`;

export async function referencePage(entries: Entry[]): Promise<string> {
  const linkTo = linker(entries);
  const parts = [INTRO];
  for (const { title, intro, exports } of entries) {
    parts.push(`## ${title}`, intro, exports.map(({ name }) => linkTo(name)).join(', '));
    for (const each of exports) parts.push(...describeExport(each));
  }
  const text = parts.join('\n\n').replace(/\{@link\s+([\w.]+)\}/g, (_, name) => linkTo(name));
  const filepath = 'docs/reference.md';
  return format(text, { ...(await resolveConfig(filepath)), filepath });
}

/** Gives a function that links a name to its heading. A name with no heading is shown as code. */
function linker(entries: Entry[]): (name: string) => string {
  const anchors = new Map<string, string>();
  const uses = new Map<string, number>();
  // Names such as `Guard` and `guard` have the same anchor, so the later one gets a number.
  for (const { name } of entries.flatMap(({ exports }) => exports)) {
    const slug = name.toLowerCase();
    const earlier = uses.get(slug) ?? 0;
    uses.set(slug, earlier + 1);
    anchors.set(name, earlier === 0 ? slug : `${slug}-${earlier}`);
  }
  return (name) => (anchors.has(name) ? `[\`${name}\`](#${anchors.get(name)})` : `\`${name}\``);
}

function describeExport({ name, comments, code, members }: Export): string[] {
  const { prose, examples } = readComments(comments);
  // A type that only steers the compiler explains itself to maintainers, with lines that must not
  // compile. Users need only know what it is for.
  if (prose.includes('```')) {
    return [`### ${name}`, `A helper type that you need not write. ${firstSentence(prose)}`];
  }
  const described = members.filter((member) => member.comments.length > 0);
  return [
    `### ${name}`,
    prose,
    ...examples,
    `\`\`\`ts declaration\n${code}\n\`\`\``,
    described.map(describeMember).join('\n'),
  ];
}

function describeMember({ name, comments }: Member): string {
  const { prose, examples } = readComments(comments);
  const text = [prose, ...examples].join('\n\n');
  return `- \`${name}\`: ${text.replaceAll('\n', '\n  ')}`;
}

/** Splits comments into their text, with each `@throws` as a sentence, and their examples. */
function readComments(comments: string[]): { prose: string; examples: string[] } {
  const pieces = comments.map((comment) => comment.split(/^@example\n/m));
  const prose = pieces
    .map(([text]) => text.trim().replace(/^@throws (\w+)/gm, 'Throws `$1`'))
    .join('\n\n');
  return { prose, examples: pieces.flatMap((parts) => parts.slice(1).map((text) => text.trim())) };
}

function firstSentence(text: string): string {
  return /^[^]*?\.(?=\s)/.exec(text)?.[0] ?? text;
}
