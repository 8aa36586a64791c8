// Reads the built declarations as text. That is enough because tsc prints them in one layout: each
// statement starts a line, and nothing inside one does.

import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** Types that show only in constructors which users do not call. */
const INTERNAL = new Set(['Slot', 'Lender', 'Held', 'Grant']);

const DECLARATION =
  /^(?:export )?(?:declare )?(?:abstract )?(?:class|function|interface|type|const|let|namespace) (\w+)/;
const LINK = /^(import|export) (?:type )?(?:\{(.*)\}|\*) from '(\..*)\.js';/;

interface Module {
  /** By name: more than one text for overloads, or for a type and a value of one name. */
  readonly declared: Map<string, string[]>;
  /** Where each imported or re-exported name comes from. */
  readonly links: Map<string, { file: string; name: string }>;
  readonly exported: Set<string>;
}

function readModule(file: string): Module {
  const module: Module = { declared: new Map(), links: new Map(), exported: new Set() };
  const text = readFileSync(file, 'utf8')
    .replace(/^ *\/\*\*[^]*?\*\/\n/gm, '')
    .replace(/^ *(\/\/|#private|private |protected (?!constructor)).*;?\n/gm, '');
  for (const statement of text.trim().split(/\n(?=\w)/)) {
    const name = DECLARATION.exec(statement)?.[1];
    if (name !== undefined) {
      const bare = statement.replace(/^(export )?(declare )?/, '');
      module.declared.set(name, [...(module.declared.get(name) ?? []), bare]);
      if (statement.startsWith('export')) module.exported.add(name);
    }
    const [, verb, list, path] = LINK.exec(statement) ?? [];
    if (path === undefined) continue;
    const from = join(dirname(file), `${path}.d.ts`);
    for (const item of list?.match(/\w[^,]*/g) ?? readModule(from).exported) {
      const [source = '', local = source] = item
        .trim()
        .replace(/^type /, '')
        .split(' as ');
      module.links.set(local, { file: from, name: source });
      if (verb === 'export') module.exported.add(local);
    }
  }
  return module;
}

/** The names that an entry exports, and the declarations of those and of all that they mention. */
export function readApi(entry: string): { names: string[]; declarations: string[] } {
  const found = new Map<string, string>();
  const visit = (file: string, module: Module, name: string): void => {
    const link = module.links.get(name);
    if (link !== undefined) return visit(link.file, readModule(link.file), link.name);
    const text = module.declared.get(name)?.join('\n');
    const key = `${name} ${file}`;
    if (text === undefined || found.has(key) || INTERNAL.has(name)) return;
    found.set(key, text);
    for (const word of new Set(text.match(/\w+/g))) visit(file, module, word);
  };
  const module = readModule(entry);
  for (const name of module.exported) visit(entry, module, name);
  const declarations = [...found.keys()].sort().map((key) => found.get(key)!);
  return { names: [...module.exported].sort(), declarations };
}
