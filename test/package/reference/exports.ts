// Reads what each entry exports, with its TSDoc, from the built declarations.

import { join } from 'node:path';
import { API } from 'typescript/sync';
import { ROOT } from '../projects.js';

export interface Member {
  readonly name: string;
  /** The text of its TSDoc comment, or of several for overloads. It is empty if there is none. */
  readonly comments: string[];
}

export interface Export extends Member {
  /** Its declarations, without their comments and their members that are not public. */
  readonly code: string;
  readonly members: Member[];
}

const COMMENT = /^ *\/\*\*[^]*?\*\/\n/gm;

/** Matches a member that users do not call. A static `name` is there only for minifiers. */
const NOT_PUBLIC = /^ *(#private|private |protected |static readonly name:).*\n?/gm;

/** The exports of each of `entries`, sorted by name. */
export function readExports(entries: string[]): Export[][] {
  const files = entries.map((entry) => join(ROOT, `dist/cjs/entries/${entry}.d.ts`));
  const api = new API({ cwd: ROOT });
  try {
    const program = api.createProgram(files, {});
    const { checker } = program.getProject();
    return files.map((file) =>
      checker
        .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)))
        .map((alias) => readExport(alias.name, checker.getAliasedSymbol(alias)))
        .sort((a, b) => a.name.localeCompare(b.name, 'en')),
    );
  } finally {
    api.close();
  }
}

function readExport(name: string, symbol): Export {
  const nodes = symbol.declarations.map((handle) => statementOf(handle.resolve()));
  const code = nodes
    .map((node) => node.getText().replace(/^export /, ''))
    .join('\n')
    .replace(COMMENT, '')
    .replace(NOT_PUBLIC, '');
  const members = nodes.flatMap(membersOf).filter((node) => !node.getText().match(NOT_PUBLIC));
  return { name, comments: nodes.flatMap(commentOf), code, members: mergeOverloads(members) };
}

/** A constant's comment belongs to the statement around its declaration. */
function statementOf(node) {
  return node.parent.statements ? node : statementOf(node.parent);
}

/** The members of a class or an interface, or of the type of a constant. */
function membersOf(statement) {
  const type = statement.declarationList?.declarations[0].type;
  return [...(statement.members ?? type?.members ?? [])];
}

function mergeOverloads(nodes): Member[] {
  const comments = new Map<string, string[]>();
  for (const node of nodes) {
    const name = node.name?.getText() ?? (node.getText().startsWith('(') ? '(…)' : 'constructor');
    comments.set(name, [...(comments.get(name) ?? []), ...commentOf(node)]);
  }
  return Array.from(comments, ([name, texts]) => ({ name, comments: texts }));
}

function commentOf(node): string[] {
  const before = node.getSourceFile().text.slice(node.pos, node.getStart());
  const comment = [...before.matchAll(/\/\*\*([^]*?)\*\//g)].at(-1)?.[1];
  return comment === undefined ? [] : [comment.replace(/^ *\* ?/gm, '').trim()];
}
