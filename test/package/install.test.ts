import { mkdir, readdir, readFile, writeFile } from 'node:fs/promises';
import { dirname, extname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, describe, expect, it } from 'vitest';
import { startPostgres } from '../../docs/examples/support/local-postgres.js';
import { brokenLinks, pagesIn } from './pages.js';
import {
  attempt,
  copyCheckout,
  devPackages,
  install,
  manifest,
  node,
  pack,
  ROOT,
  run,
  scratchFolder,
  shared,
  tool,
} from './projects.js';

const PROGRAMS = new URL('programs', import.meta.url);
const CHECKED_OUT = { result: 'hello', destroyed: 1, sameClasses: true };

const scratch = await scratchFolder();
afterAll(scratch.remove);

const tarball = shared(() => pack(join(scratch.path, 'packed')));

const plainProject = shared(async () =>
  install(join(scratch.path, 'plain'), [await tarball()], PROGRAMS),
);

const installed = async () => join(await plainProject(), 'node_modules', 'foundation-utils');

async function postgresProject(): Promise<string> {
  const extras = devPackages('pg', '@types/pg', '@types/node');
  return install(join(scratch.path, 'postgres'), [await tarball(), ...extras], PROGRAMS);
}

const gitProject = shared(async () => {
  const repository = join(scratch.path, 'repository');
  await copyCheckout(repository);
  // npm installs every dev dependency before it builds, and most of that time goes on test tools.
  const devDependencies = Object.fromEntries(
    Object.entries(manifest.devDependencies).filter(([name]) =>
      /^(typescript$|esbuild$|@types\/)/.test(name),
    ),
  );
  await writeFile(
    join(repository, 'package.json'),
    JSON.stringify({ ...manifest, devDependencies }),
  );
  const git = 'git -c user.name=Test -c user.email=test@example.com -c commit.gpgsign=false';
  for (const step of ['init', 'add .', 'commit --no-verify -m Everything']) {
    await run(repository, `${git} ${step}`.split(' '));
  }
  return install(join(scratch.path, 'git'), [`git+${pathToFileURL(repository).href}`], PROGRAMS);
});

/** Compiles one file under the config that `tsc --init` writes, checking our declarations too. */
async function compile(project: string, file: string, ...flags: string[]): Promise<void> {
  await run(project, [tool('tsc'), '--init']);
  const config = { extends: './tsconfig.json', files: [file] };
  await writeFile(join(project, 'one-file.json'), JSON.stringify(config));
  // The stock target leaves `using` as it is, which Node runs only from version 24.
  const options = ['--target', 'es2022', '--skipLibCheck', 'false', ...flags];
  await run(project, [tool('tsc'), '--project', 'one-file.json', ...options]);
}

async function packagesIn(project: string): Promise<string[]> {
  return (await readdir(join(project, 'node_modules'))).filter((name) => !name.startsWith('.'));
}

// The time is for a first run, with nothing in npm's cache.
describe('an install', { concurrent: true, timeout: 300_000 }, () => {
  describe.each([
    ['from a git URL', gitProject],
    ['from the tarball', plainProject],
  ])('%s', (_source, project) => {
    it('serves a pooled checkout to import', async () => {
      expect(await node(await project(), 'import.mjs')).toEqual(CHECKED_OUT);
    });

    it('serves a pooled checkout to require()', async () => {
      expect(await node(await project(), 'require.cjs')).toEqual(CHECKED_OUT);
    });

    it('serves a pooled checkout to TypeScript, with neither @types/node nor pg', async () => {
      expect(await packagesIn(await project())).toEqual([
        'events',
        'foundation-utils',
        'generic-pool',
        'p-limit',
        'yocto-queue',
      ]);
      await compile(await project(), 'typed.ts');
      expect(await node(await project(), 'typed.js')).toEqual(CHECKED_OUT);
    });
  });

  it('from the tarball draws no warning from npm', async () => {
    const project = join(scratch.path, 'quiet');
    await mkdir(project);
    await writeFile(join(project, 'package.json'), '{}');
    const command = ['npm', 'install', '--loglevel', 'warn', await tarball()];
    expect(await attempt(project, command)).toMatchObject({ ok: true, stderr: '' });
  });

  it('without pg names it when the postgres entry is imported', async () => {
    const program = [process.execPath, '-e', "import('foundation-utils/postgres')"];
    const { ok, stderr } = await attempt(await plainProject(), program);
    expect(ok).toBe(false);
    expect(stderr).toContain("Cannot find package 'pg'");
  });

  it('with pg commits one transaction and rolls back another', async () => {
    const project = await postgresProject();
    await compile(project, 'postgres.ts', '--types', 'node');
    await using server = await startPostgres();
    expect(await node(project, 'postgres.js', server.url)).toEqual([{ state: 'commit' }]);
  });
});

describe('the tarball', { concurrent: true, timeout: 300_000 }, () => {
  it('holds both builds, one set of declarations, the manual and the licence', async () => {
    const checkout = dirname(await tarball());
    const filesIn = async (folder: string) =>
      (await readdir(join(checkout, folder), { recursive: true })).filter((path) => extname(path));
    const built = (await filesIn('src'))
      .map((path) => path.replace(/\.ts$/, ''))
      .flatMap((name) => [
        `dist/${name}.js`,
        `dist/cjs/${name}.js`,
        `dist/cjs/${name}.d.ts`,
        ...(name.startsWith('entries/') ? [`dist/${name}.d.ts`] : []),
      ]);
    const expected = [
      ...built,
      ...(await filesIn('docs')).map((path) => `docs/${path}`),
      'dist/cjs/package.json',
      'dist/cjs/vendor/p-limit.js',
      'LICENSE',
      'README.md',
      'package.json',
    ];
    const listing = await run(scratch.path, ['tar', '-tzf', await tarball()]);
    expect(listing.split('\n').sort()).toEqual(expected.map((path) => `package/${path}`).sort());
  });

  it('holds all that its README and its pages link to', async () => {
    const root = await installed();
    const pages = pagesIn(root);
    expect(pages.map(({ path }) => path)).toContain('docs/pool.md');
    expect(pages.flatMap((page) => brokenLinks(root, page))).toEqual([]);
  });

  it.each(['p-limit', 'yocto-queue'])('holds the licence of its copy of %s', async (name) => {
    const copy = await readFile(join(await installed(), 'dist/cjs/vendor/p-limit.js'), 'utf8');
    const licence = await readFile(join(ROOT, 'node_modules', name, 'license'), 'utf8');
    expect(copy.split('/*! ').find((notice) => notice.startsWith(`${name} `))).toContain(licence);
  });

  it('draws no remark from publint', async () => {
    const report = await run(scratch.path, [tool('publint'), 'run', await tarball(), '--strict']);
    expect(report).toContain('All good!');
  });

  it('has types that resolve in every mode', async () => {
    const options = ['--profile', 'strict', '--no-definitely-typed'];
    const report = await attempt(scratch.path, [tool('attw'), await tarball(), ...options]);
    expect(report).toMatchObject({ ok: true });
    expect(report.stdout).toContain('foundation-utils/transport');
  });
});
