import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { eventually, usePostgres } from '../support/postgres.js';
import { startNode } from '../support/program.js';

const database = await usePostgres();
const NODE_PATH = fileURLToPath(new URL('native/node_modules', import.meta.url));

test.each(['plain', 'pipeline'])('the promises hold on pg-native: %s', async (mode) => {
  const args = ['--no-deprecation', 'test/integration/native.js', database.url, mode];
  const { code, output } = await startNode(args, { NODE_PG_FORCE_NATIVE: '1', NODE_PATH }).ended;
  expect(code, output).toBe(0);
  expect(JSON.parse(output)).toEqual({
    isNative: true,
    notAwaited: 'ok',
    thrown: 'thrown',
    straggler: 'ERR_GUARD_CONSUMED',
    failed: 'ERR_TRANSACTION_ROLLED_BACK',
    readOnly: '25006',
    lock: 'ok',
    discarded: '57014',
    killed: true,
  });
  await eventually(database.states).toEqual([]);
  expect(await database.items()).toEqual([1, 2, 5, 7, 9]);
});
