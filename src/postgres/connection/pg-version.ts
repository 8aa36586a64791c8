import { createRequire } from 'node:module';
import pg from 'pg';
import { VERSION } from '../../core/version.js';

/** The error for a pg that lacks something private which we rely on. */
export function unsupportedPg(lacks: string): Error {
  return new Error(
    `foundation-utils ${VERSION} does not work with pg ${loadedPgVersion()}, which lacks ${lacks}. ` +
      'Install a pg in the range of its peer dependency, or a newer foundation-utils',
  );
}

/** pg exports no version, so we look for its manifest beside the module that Node has loaded. */
function loadedPgVersion(): string {
  const require = createRequire(process.execPath);
  const loaded = Object.values(require.cache).find((module) => module?.exports?.Pool === pg.Pool);
  try {
    return require(`${loaded?.path}/../package.json`).version;
  } catch {
    return '(of unknown version, as in a bundle)';
  }
}
