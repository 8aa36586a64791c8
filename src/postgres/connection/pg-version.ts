// Makes sure that pg has the private members that we read. Without one, a check would be silently
// off.

import { createRequire } from 'node:module';
import pg from 'pg';
import { emitProcessWarning } from '../../core/process-warning.js';
import { VERSION } from '../../core/version.js';
import { isRealPg, missingClientMember, missingPoolMethod } from './pg-internals.js';

/** The classes of client for which a warning has been given. */
const warnedOf = new WeakSet<object>();

/** @throws Error if the installed pg is older than 8.21, in which `getTransactionStatus` is new. */
export function checkPgVersion(): void {
  if (isRealPg() && !('getTransactionStatus' in pg.Client.prototype)) {
    throw unsupportedPg('the method getTransactionStatus of pg.Client');
  }
}

/**
 * @throws Error if this pg.Pool would lend by itself, because it has renamed a method that we
 * replace.
 */
export function checkPool(pool: pg.Pool, inherited: pg.Pool): void {
  // A test's mock of pg.Pool has no options, and lends nothing.
  if (pool.options === undefined) return;
  const missing = missingPoolMethod(inherited);
  if (missing !== undefined) throw unsupportedPg(`the method ${missing} of pg.Pool`);
}

/**
 * Looks at a client that has logged in. One of the user's own, such as a fake, only gets a warning.
 * @throws Error if it is pg's own, and lacks something.
 */
export function checkClient(client: pg.Client): void {
  const isPgs = client.constructor === pg.Client && isRealPg() && 'connectionParameters' in client;
  if (!isPgs) return warnOfOwnClient(client);
  const missing = missingClientMember(client);
  if (missing !== undefined) throw unsupportedPg(`the member ${missing} of pg.Client`);
}

/** Warns, once for each class, if a client of the user's own lacks something. */
export function warnOfOwnClient(client: pg.Client): void {
  const Class = client.constructor ?? Object;
  const missing = warnedOf.has(Class) ? undefined : missingClientMember(client);
  if (missing === undefined) return;
  warnedOf.add(Class);
  emitProcessWarning(
    'WARN_UNCHECKED_CLIENT',
    `The client class ${Class.name} lacks pg's ${missing}, so foundation-utils ${VERSION} may not ` +
      'notice an open transaction, a running statement or a lost connection on it',
  );
}

function unsupportedPg(lacks: string): Error {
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
