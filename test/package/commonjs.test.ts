// The tarball in a CommonJS project: under Node, TypeScript, a bundler and test runners.

import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { build } from 'esbuild';
import { afterAll, describe, expect, it } from 'vitest';
import { startPostgres } from '../../docs/examples/support/local-postgres.js';
import {
  attempt,
  devPackages,
  install,
  node,
  pack,
  run,
  scratchFolder,
  shared,
  tool,
} from './projects.js';

const PROGRAMS = new URL('commonjs', import.meta.url);
const SHARED = { root: true, guards: true, postgres: true, transport: true };

/** Node then takes the CommonJS build for `require`, as it does on AWS Lambda. */
const NO_REQUIRE_ESM = '--no-experimental-require-module';

const COMPILERS = {
  '5.4': 'node_modules/typescript-5.4/bin/tsc',
  '5.9': 'node_modules/typescript-5.9/bin/tsc',
  '7': tool('tsc'),
};

const scratch = await scratchFolder();
afterAll(scratch.remove);

const project = shared(async () => {
  const packages = [
    await pack(join(scratch.path, 'packed')),
    ...devPackages('pg', '@types/pg', '@types/node'),
    'typescript-5.4@npm:typescript@5.4',
    'typescript-5.9@npm:typescript@5.9',
  ];
  return install(join(scratch.path, 'project'), packages, PROGRAMS, 'commonjs');
});

/** Compiles `file`, checking our declarations too, and resolves to the folder of the output. */
async function compile(version: keyof typeof COMPILERS, file: string, options: object) {
  const outDir = join(await project(), `out-${version}-${file}`);
  const common = { strict: true, target: 'es2022', types: [], declaration: true, outDir };
  const compilerOptions = { ...common, lib: ['es2022'], rootDir: '.', ...options };
  await writeFile(`${outDir}.json`, JSON.stringify({ compilerOptions, files: [file] }));
  const command = [process.execPath, COMPILERS[version], '-p', `${outDir}.json`];
  const { stdout, stderr } = await attempt(await project(), command);
  // The declarations of pg-protocol need TypeScript 5.7.
  expect((stdout + stderr).replace(/^node_modules\/pg-protocol\/.*\n/gm, '')).toBe('');
  return outDir;
}

/** Runs a file under Jest, with no config, and resolves to the number of tests, which all passed. */
async function jest(file: string, ...variables: string[]): Promise<number> {
  const command = ['env', ...variables, tool('jest'), '--json', '--no-cache', file];
  return JSON.parse(await run(await project(), command)).numPassedTests;
}

describe('a CommonJS project', { timeout: 300_000 }, () => {
  it('gets one copy of each entry from Node, for require and import', async () => {
    expect(await node(await project(), 'load.cjs')).toEqual({
      shared: SHARED,
      sameAsImport: [true, true, true, true],
    });
  });

  it('gets the CommonJS build where Node cannot require an ES module', async () => {
    expect(await node(await project(), NO_REQUIRE_ESM, 'load.cjs')).toEqual({
      shared: SHARED,
      sameAsImport: [false, false, false, false],
    });
  });

  it.each(['node', 'browser'] as const)('gets one copy in a bundle for %s', async (platform) => {
    const { metafile } = await build({
      entryPoints: ['load.cjs'],
      absWorkingDir: await project(),
      platform,
      external: ['pg', 'node:*'],
      bundle: true,
      write: false,
      metafile: true,
    });
    const read = Object.keys(metafile.inputs);
    expect(read).toContain('node_modules/foundation-utils/dist/entries/index.js');
    expect(read.filter((path) => path.includes('/dist/cjs/'))).toEqual([]);
  });

  describe('compiles', () => {
    it.each(['5.4', '5.9', '7'] as const)(
      'on TypeScript %s with node16, and shares its types with an ES module',
      async (version) => {
        const output = await compile(version, 'caller.mts', { module: 'node16' });
        expect(await node(output, 'caller.mjs')).toEqual({ read: 'locked', sameClass: true });
        for (const file of ['caller.d.mts', 'service.d.cts']) {
          expect(await readFile(join(output, file), 'utf8')).not.toContain('/dist/');
        }
      },
    );

    it.each(['5.4', '5.9'] as const)(
      'on TypeScript %s with node10, and no esModuleInterop',
      async (version) => {
        const options = { module: 'commonjs', moduleResolution: 'node10' };
        const output = await compile(version, 'service.cts', options);
        expect(await readFile(join(output, 'service.d.cts'), 'utf8')).not.toContain('/dist/');
      },
    );
  });

  describe('under Jest', () => {
    it('loads every entry, and runs transactions', async () => {
      await using server = await startPostgres();
      expect(await jest('load.spec.cjs', `DATABASE_URL=${server.url}`)).toBe(2);
    });

    it('follows fake timers, modern and legacy, and outlives them', async () => {
      expect(await jest('timeouts.spec.cjs')).toBe(12);
    });

    it.each(['present', 'missing'])(
      'closes a FileHandle, with disposal symbols %s',
      async (how) => {
        expect(await jest('file-handle.spec.cjs', `SYMBOLS=${how}`)).toBe(1);
      },
    );
  });

  it('follows the mock timers of node:test, and outlives them', async () => {
    const command = [process.execPath, '--test', '--test-reporter', 'tap', 'timeouts.node.cjs'];
    expect(await run(await project(), command)).toContain('# pass 8');
  });

  it("can give one build the other's pool", async () => {
    expect(await node(await project(), NO_REQUIRE_ESM, 'two-copies.cjs')).toEqual({
      twoCopies: true,
      outcomes: ['the pool was asked', 'the pool was asked'],
    });
  });
});
