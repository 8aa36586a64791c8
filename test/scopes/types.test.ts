import { cp, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { readApi } from '../package/declarations.js';
import { attempt, install, ROOT, scratchFolder } from '../package/projects.js';

/** Each mistake, and what the compiler must say of it. */
const MISTAKES: [code: string, said: RegExp][] = [
  ['defineGuard({ acquire, relase: noop });', /'relase' does not exist.*write 'release'/],
  ['defineGuard({ acquire: (n = 1) => n, relase: noop });', /'relase' does not exist/],
  ['defineGuard({ acquire });', /'release' is missing/],
  ['defineGuard({ acquire, release: (n: number) => n });', /parameters 'n' and 'resource'/],
  ["defineGuard({ acquire, inital: 'a', states: { a: null } });", /'inital' does not exist/],
  ["defineGuard({ acquire, initial: 'b', states: { a: null } });", /'"b"' is not assignable/],
  [
    'defineGuard({ acquire: (path) => [path], release: noop });',
    /each parameter of acquire a type/,
  ],
  ['defineGuard({ acquire: (a: 1, b) => a, release: noop });', /each parameter of acquire a type/],
  ["defineGuard({ acquire(path) {}, initial: 'a', states: { a: null } });", /of acquire a type/],
  ['new SharedGuard(new KeyedMutex());', /A KeyedMutex needs a key/],
  ['new SharedGuard(new KeyedMutex<object>());', /A KeyedMutex needs a key/],
  ['new ScopedBuilder().withRollback(() => 1);', /'number' is not assignable to.*AnyGuard/],
  ['new StatedScope(0).acquire(() => 1);', /'number' is not assignable to.*Guardable/],
  ['{ using held = defer(async () => {}); }', /This cleanup is async: write `await using`/],
  ['withContext(new Mutex(1).lock(), noop);', /promise of a guard: await it first/],
  ["new ScopedBuilder().withResource(1, noop).as('a').as('a');", /This name is taken/],
  ["new ScopedBuilder().withResource(1, noop).as('length');", /This name is reserved/],
];
const PRELUDE =
  "import { defer, defineGuard, Mutex, ScopedBuilder, withContext } from 'foundation-utils';" +
  "import { KeyedMutex, SharedGuard, StatedScope } from 'foundation-utils';" +
  'const acquire = (path: string) => path, noop = () => {};';

const scratch = await scratchFolder();
const project = join(scratch.path, 'project');
afterAll(scratch.remove);

// As dev dependencies, the older compilers would take over the `tsc` command.
beforeAll(async () => {
  const compilers = ['5.4', '5.9'].map((version) => `ts-${version}@npm:typescript@${version}`);
  await install(project, compilers, new URL('programs', import.meta.url));
  // A copy, since through a link the compiler could name a type by its path.
  for (const name of ['package.json', 'dist']) {
    const target = join(project, 'node_modules/foundation-utils', name);
    await cp(join(ROOT, name), target, { recursive: true });
  }
  const mistakes = [PRELUDE, ...MISTAKES.map(([code]) => code)];
  await writeFile(join(project, 'mistakes.ts'), mistakes.join('\n'));
}, 300_000);

describe.each([
  ['5.4', 'node_modules/ts-5.4'],
  ['5.9', 'node_modules/ts-5.9'],
  ['7', join(ROOT, 'node_modules/typescript')],
])('TypeScript %s', { timeout: 180_000 }, (_version, folder) => {
  const flags =
    '--strict --noImplicitOverride --declaration --emitDeclarationOnly --outDir out ' +
    '--target es2022 --module nodenext --skipDefaultLibCheck --pretty false';
  const compile = (...files: string[]) =>
    attempt(project, [process.execPath, join(folder, 'bin/tsc'), ...flags.split(' '), ...files]);

  it('compiles generic wrappers, and a program for the first release', async () => {
    expect(await compile('wrappers.ts', 'released.ts')).toEqual({
      ok: true,
      stdout: '',
      stderr: '',
    });
  });

  it('names each mistake', async () => {
    const errors = (await compile('mistakes.ts')).stdout.split(/\n(?! )/);
    for (const [index, [code, said]] of MISTAKES.entries()) {
      const onLine = errors.filter((text) => text.startsWith(`mistakes.ts(${index + 2},`));
      expect(onLine.join('\n'), code).toMatch(said);
    }
  });
});

it('every type in a signature of the guards entry is exported from it', () => {
  const { names, declarations } = readApi(join(ROOT, 'dist/cjs/entries/guards.d.ts'));
  const types = declarations.flatMap(
    (text) => /^(?:abstract )?(?:class|interface|type) (\w+)/.exec(text)?.[1] ?? [],
  );
  expect(types).toContain('Sequenced');
  expect(types.filter((name) => !names.includes(name))).toEqual([]);
});
