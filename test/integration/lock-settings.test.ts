import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { usePostgres } from '../support/postgres.js';
import { startNode } from '../support/program.js';
import { startPgBouncer } from './pgbouncer.js';

const database = await usePostgres();
const NODE_PATH = fileURLToPath(new URL('native/node_modules', import.meta.url));

async function expectRestored(args, env, isNative) {
  const program = ['--no-deprecation', 'test/integration/lock-settings.js', ...args];
  const { code, output } = await startNode(program, env).ended;
  expect(code, output).toBe(0);
  const seen = JSON.parse(output);
  expect(seen).toMatchObject({
    isNative,
    before: { idle_session_timeout: '9000', tcp_keepalives_idle: '77' },
    during: { idle_session_timeout: '25000', tcp_keepalives_idle: '10', tcp_user_timeout: '20000' },
  });
  expect(seen.after).toEqual(seen.before);
}

test("a holder's settings are applied and restored through PgBouncer", async () => {
  await expectRestored([await startPgBouncer(database, { pool_mode: 'session' })], {}, false);
});

test.each(['plain', 'pipeline'])('so they are on pg-native: %s', async (mode) => {
  await expectRestored([database.url, mode], { NODE_PG_FORCE_NATIVE: '1', NODE_PATH }, true);
});
