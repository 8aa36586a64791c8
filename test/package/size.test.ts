import { gzipSync } from 'node:zlib';
import { build } from 'esbuild';
import { describe, expect, it } from 'vitest';
import { ROOT } from './projects.js';

/** Bundles a program for a browser, from the built package. */
async function bundle(contents: string, minify = false) {
  const { outputFiles, metafile, warnings } = await build({
    stdin: { contents, resolveDir: ROOT },
    absWorkingDir: ROOT,
    bundle: true,
    minify,
    write: false,
    metafile: true,
  });
  const { inputs } = Object.values(metafile.outputs)[0]!;
  return {
    warnings,
    gzippedBytes: gzipSync(outputFiles[0]!.contents).length,
    /** Every file that an import led to. */
    read: Object.keys(metafile.inputs).filter((path) => path !== '<stdin>'),
    /** Those of which some code is left in the bundle. */
    kept: Object.keys(inputs).filter((path) => inputs[path]!.bytesInOutput > 0),
  };
}

const whole = (entry: string) => bundle(`import * as all from '${entry}'; console.log(all);`);
const only = (name: string) =>
  bundle(`import { ${name} } from 'foundation-utils'; console.log(${name});`);

function packagesOf(paths: string[]): string[] {
  return [
    ...new Set(paths.flatMap((path) => /node_modules\/([^/]+)/.exec(path)?.[1] ?? [])),
  ].sort();
}

describe('a browser bundle made by esbuild with no configuration', () => {
  it('takes the whole root entry without a warning', async () => {
    const { warnings, kept } = await whole('foundation-utils');
    expect(warnings).toEqual([]);
    expect(packagesOf(kept)).toEqual(['events', 'generic-pool', 'p-limit', 'yocto-queue']);
  });

  it.each(['foundation-utils', 'foundation-utils/guards'])(
    'of guard alone, from %s, is under 1.8 kB minified and gzipped, and holds no package',
    async (entry) => {
      const { gzippedBytes, kept } = await bundle(
        `import { guard } from '${entry}'; console.log(guard);`,
        true,
      );
      expect(packagesOf(kept)).toEqual([]);
      expect(kept).toContain('dist/core/symbols.js');
      expect(gzippedBytes).toBeLessThan(1800);
    },
  );

  it('of ResourcePool alone leaves out the code of groups', async () => {
    const { kept } = await only('ResourcePool');
    expect(kept.filter((path) => path.startsWith('dist/pool/group/'))).toEqual([
      'dist/pool/group/join.js',
    ]);
  });

  it('of Mutex alone holds no package, and no code to capture a stack', async () => {
    const { kept } = await only('Mutex');
    expect(packagesOf(kept)).toEqual([]);
    expect(kept).toContain('dist/locks/mutex.js');
    expect(kept).not.toContain('dist/guards/stack.js');
  });

  // An import of a Node module would fail the build.
  it('of the guards entry reads no package and no Node module', async () => {
    const { read } = await whole('foundation-utils/guards');
    expect(read).toContain('dist/entries/guards.js');
    expect(
      read.filter((path) => !/^dist\/(core|entries\/guards|guards|scopes)\b/.test(path)),
    ).toEqual([]);
  });

  it('of the root entry never reads transport or postgres', async () => {
    const { read } = await whole('foundation-utils');
    expect(read).toContain('dist/entries/index.js');
    expect(read.filter((path) => /^dist\/(transport|postgres)\//.test(path))).toEqual([]);
  });
});
