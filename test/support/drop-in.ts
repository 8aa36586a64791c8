import { Pool } from 'foundation-utils/postgres';
import { onTestFinished, vi } from 'vitest';

/** Gives a function that opens a `Pool`, or another class of pool, which is ended with its test. */
export function poolsOn(database) {
  return (options = {}, Class = Pool) => {
    const pool = new Class({ ...database.login, ...options });
    onTestFinished(() => (pool.ending ? undefined : pool.end()));
    return pool;
  };
}

/** Collects the code of each `warning` event of `pool`. */
export function warningsOf(pool) {
  const codes = [];
  pool.on('warning', ({ code }) => codes.push(code));
  return codes;
}

/** Collects the process warnings of this test, and keeps them off the console. */
export function processWarnings() {
  const warnings = [];
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation((warning, options) => {
    // pg deprecates a second statement on a busy client, which these tests send on purpose.
    if (options === 'DeprecationWarning') return;
    warnings.push({ code: warning.code ?? options?.code, message: warning.message ?? warning });
  });
  onTestFinished(() => spy.mockRestore());
  return warnings;
}
