// `npm run build`. ES modules go to dist/, and CommonJS to dist/cjs/.
//
// The declarations exist once, in dist/cjs/, and the ES entries re-export them. A second set would
// declare each class again, and the compiler holds two classes with private fields incompatible.
//
// `preprepare` and `prepack` run this in place of `prepare`, of which npm warns whoever installs the
// tarball. The first runs after an install in a clone, such as the one that npm makes of a git URL.

import { execFile } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, posix } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';

const CJS = 'dist/cjs';
const TSC = fileURLToPath(new URL('bin/tsc', import.meta.resolve('typescript/package.json')));

/** Dependencies that are ES modules only, which Jest cannot `require`. */
const CARRIED = ['p-limit'];

/** Resolves to whether it compiled. */
function tsc(flags) {
  return new Promise((resolve) => {
    execFile(process.execPath, [TSC, ...flags.split(' ')], (error, stdout, stderr) => {
      process.stderr.write(stdout + stderr);
      resolve(error === null);
    });
  });
}

/** Copies a package into the CommonJS build as one file, under the licences of all that it holds. */
function carry(name) {
  const { outputFiles, metafile } = buildSync({
    entryPoints: [name],
    bundle: true,
    format: 'cjs',
    target: 'es2022',
    preserveSymlinks: true,
    write: false,
    metafile: true,
  });
  const folders = Object.keys(metafile.inputs).map(
    (path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)[0],
  );
  const notices = [...new Set(folders)].map((folder) => {
    const manifest = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
    const licence = readFileSync(join(folder, 'license'), 'utf8');
    return `/*! ${manifest.name} ${manifest.version}\n\n${licence}*/\n`;
  });
  write(`${CJS}/vendor/${name}.js`, notices.join('') + outputFiles[0].text);
}

function useCarried(text, path) {
  const vendor = posix.relative(posix.dirname(path), `${CJS}/vendor`);
  return text.replace(/require\("([^"]+)"\)/g, (call, name) =>
    CARRIED.includes(name) ? `require("${vendor}/${name}.js")` : call,
  );
}

/** pg's CommonJS types have no default export, unless the user has set `esModuleInterop`. */
function importPgWhole(text) {
  return text
    .replace(/^import pg, (.*) from 'pg';/m, "import pg from 'pg';\nimport $1 from 'pg';")
    .replace(/^import (type )?pg from 'pg';/m, "import $1* as pg from 'pg';");
}

function rewrite(ending, change) {
  for (const name of readdirSync(CJS, { recursive: true })) {
    if (!name.endsWith(ending)) continue;
    const path = `${CJS}/${name.replaceAll('\\', '/')}`;
    write(path, change(readFileSync(path, 'utf8'), path));
  }
}

function write(path, text) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
}

rmSync('dist', { recursive: true, force: true });

// Comments stay in the declarations, but not in the JavaScript, where a bundler that does not minify
// would ship them. One run checks the types for all three.
const code = '--removeComments --declaration false --noCheck';
const commonJs = '--module commonjs --moduleResolution bundler --verbatimModuleSyntax false';
const compiled = await Promise.all([
  tsc(`--emitDeclarationOnly --outDir ${CJS}`),
  tsc(code),
  tsc(`${code} ${commonJs} --outDir ${CJS}`),
]);
if (compiled.includes(false)) process.exit(1);

rewrite('.js', useCarried);
rewrite('.d.ts', importPgWhole);
CARRIED.forEach(carry);
write(`${CJS}/package.json`, '{ "type": "commonjs" }\n');
for (const file of readdirSync('src/entries')) {
  const entry = `entries/${file.replace(/\.ts$/, '')}`;
  write(`dist/${entry}.d.ts`, `export * from '../cjs/${entry}.js';\n`);
}
