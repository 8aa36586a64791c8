// What one import adds to a program's bundle, for us and for the peers.

import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';
import { build } from 'esbuild';

const IMPORTS = [
  ['guard', 'foundation-utils'],
  ['Mutex', 'foundation-utils'],
  ['Mutex', 'async-mutex'],
  ['Sema', 'async-sema'],
  ['ResourcePool', 'foundation-utils'],
  ['createPool', 'generic-pool'],
  ['Pool', 'tarn'],
  ['Pool', 'sequelize-pool'],
  ['Pool', 'lightning-pool'],
];

/** Most of the peers import Node's own modules, so every bundle is for Node and leaves those out. */
async function measure(name, from) {
  const { outputFiles } = await build({
    stdin: {
      contents: `import { ${name} } from '${from}'; console.log(${name});`,
      resolveDir: fileURLToPath(new URL('../..', import.meta.url)),
    },
    bundle: true,
    minify: true,
    platform: 'node',
    format: 'esm',
    mainFields: ['module', 'main'],
    write: false,
  });
  const [{ contents }] = outputFiles;
  return {
    label: `\`${name}\` from ${from}`,
    figures: { Minified: contents.length, Gzipped: gzipSync(contents).length },
  };
}

export const measureBundles = () => Promise.all(IMPORTS.map((entry) => measure(...entry)));
