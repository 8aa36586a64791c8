import { readdir, readFile, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, describe, expect, it } from 'vitest';
import { startPostgres } from '../../docs/examples/support/local-postgres.js';
import { attempt, copyCheckout, install, pack, ROOT, run } from './projects.js';
import { scratchFolder, tool } from './projects.js';

const PROGRAMS = new URL('programs', import.meta.url);
const CHECKED_OUT = { result: 'hello', destroyed: 1, sameClasses: true };

const manifest = JSON.parse(await readFile(join(ROOT, 'package.json'), 'utf8'));
const scratch = await scratchFolder();
afterAll(scratch.remove);

/** Made for the first test that asks, so that a test run by itself waits only for what it needs. */
function shared<T>(make: () => Promise<T>): () => Promise<T> {
  let made: Promise<T> | undefined;
  return () => (made ??= make());
}

const tarball = shared(() => pack(join(scratch.path, 'packed')));

const plainProject = shared(async () =>
  install(join(scratch.path, 'plain'), [await tarball()], PROGRAMS),
);

async function postgresProject(): Promise<string> {
  const extras = ['pg', '@types/pg', '@types/node'].map(
    (name) => `${name}@${manifest.devDependencies[name]}`,
  );
  return install(join(scratch.path, 'postgres'), [await tarball(), ...extras], PROGRAMS);
}

const gitProject = shared(async () => {
  const repository = join(scratch.path, 'repository');
  await copyCheckout(repository);
  // npm installs every dev dependency before it builds, and most of that time goes on test tools.
  const devDependencies = Object.fromEntries(
    Object.entries(manifest.devDependencies).filter(([name]) =>
      /^(typescript$|@types\/)/.test(name),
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

async function node(project: string, ...args: string[]): Promise<unknown> {
  return JSON.parse(await run(project, [process.execPath, ...args]));
}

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
  it('holds the built modules, their declarations, the README and the licence', async () => {
    const sources = await readdir(join(dirname(await tarball()), 'src'), { recursive: true });
    const built = sources
      .filter((path) => path.endsWith('.ts'))
      .flatMap((path) => ['.js', '.d.ts'].map((end) => `dist/${path.replace(/\.ts$/, end)}`));
    const expected = ['LICENSE', 'README.md', 'package.json', ...built];
    const listing = await run(scratch.path, ['tar', '-tzf', await tarball()]);
    expect(listing.split('\n').sort()).toEqual(expected.map((path) => `package/${path}`).sort());
  });

  it('draws no remark from publint', async () => {
    const report = await run(scratch.path, [tool('publint'), 'run', await tarball(), '--strict']);
    expect(report).toContain('All good!');
  });

  it('has types that resolve wherever ES modules do', async () => {
    const options = ['--profile', 'esm-only', '--no-definitely-typed'];
    const report = await attempt(scratch.path, [tool('attw'), await tarball(), ...options]);
    expect(report).toMatchObject({ ok: true });
    expect(report.stdout).toContain('foundation-utils/transport');
  });
});
