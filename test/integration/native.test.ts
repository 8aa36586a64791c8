import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { EXPECTED, FIRST_STATEMENTS } from '../support/lazy-begin.js';
import { eventually, usePostgres } from '../support/postgres.js';
import { startNode } from '../support/program.js';

const database = await usePostgres();
const NODE_PATH = fileURLToPath(new URL('native/node_modules', import.meta.url));

test.each(['plain', 'pipeline'])('the promises hold on pg-native: %s', async (mode) => {
  const args = ['--no-deprecation', 'test/integration/native.js', database.url, mode];
  // libpq prints the server's warnings, such as that for a ROLLBACK with no transaction.
  const env = { NODE_PG_FORCE_NATIVE: '1', NODE_PATH, PGOPTIONS: '-c client_min_messages=error' };
  const { code, output } = await startNode(args, env).ended;
  expect(code, output).toBe(0);
  expect(JSON.parse(output)).toEqual({
    isNative: true,
    lazy: Object.fromEntries(Object.keys(FIRST_STATEMENTS).map((kind) => [kind, EXPECTED])),
    chained: 'ERR_COMMIT_UNKNOWN',
    runs: 1,
    notAwaited: 'ok',
    thrown: 'thrown',
    straggler: 'ERR_GUARD_CONSUMED',
    failed: 'ERR_TRANSACTION_ROLLED_BACK',
    readOnly: '25006',
    lock: 'ok',
    discarded: '57014',
    killed: true,
    created: 1,
  });
  await eventually(database.states).toEqual([]);
  expect(await database.items()).toEqual([1, 2, 5, 7, 9]);
});
