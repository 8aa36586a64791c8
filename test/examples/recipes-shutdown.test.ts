// Runs the manual's own code block as a program.

import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { transaction } from 'foundation-utils/postgres';
import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../docs/examples/support/local-postgres.js';
import { blocksOf } from '../package/pages.js';
import { eventually, usePostgres } from '../support/postgres.js';
import { startNode } from '../support/program.js';

const database = await usePostgres();

async function startRecipe(drainMs) {
  const blocks = blocksOf({ path: '', text: readFileSync('docs/recipes.md', 'utf8') });
  const { code } = blocks.find((block) => block.code.includes('serveUntil'));
  mkdirSync('.cache', { recursive: true });
  const folder = mkdtempSync('.cache/recipe-');
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const file = join(folder, 'shutdown.ts');
  writeFileSync(file, code.replace('drainMs = 5000', `drainMs = ${drainMs}`));

  const port = await freePort();
  const program = startNode(['--import', 'tsx', file], { DATABASE_URL: database.url, PORT: port });
  await program.printed('Listening');
  return { ...program, get: (signal) => fetch(`http://127.0.0.1:${port}/`, { signal }) };
}

/** Until the transaction ends, the recipe's query waits at the server. */
async function blockQueries() {
  const pool = database.pool({ minSize: 0 });
  const tx = await transaction(pool);
  await tx.resource.query('LOCK TABLE items');
  return async () => {
    await tx.rollback();
    await pool.close();
  };
}

const blockedQueries = () =>
  eventually(() => database.column('SELECT 1 FROM pg_locks WHERE NOT granted'));

test('on SIGTERM it refuses new requests, answers its own, closes the pool and exits', async () => {
  const { child, ended, get } = await startRecipe(600_000);
  const unblock = await blockQueries();
  const answering = get();
  await blockedQueries().toHaveLength(1);
  child.kill('SIGTERM');
  const isRefused = () =>
    get(AbortSignal.timeout(100)).then(
      () => false,
      (error) => error.cause?.code === 'ECONNREFUSED',
    );
  await expect.poll(isRefused, { timeout: 30_000 }).toBe(true);
  await unblock();
  expect(await (await answering).json()).toEqual([{ count: '0' }]);
  expect(await ended).toEqual({ code: 0, output: 'Listening' });
  await eventually(database.states).toEqual([]);
});

test('a request that outlasts the drain is cut off', async () => {
  const { child, ended, get } = await startRecipe(50);
  const unblock = await blockQueries();
  const outcome = get().catch(() => 'cut off');
  await blockedQueries().toHaveLength(1);
  child.kill('SIGTERM');
  expect(await outcome).toBe('cut off');
  await unblock();
  expect(await ended).toEqual({ code: 0, output: 'Listening' });
});
