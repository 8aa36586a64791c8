import { chmodSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { usePostgres } from '../support/postgres.js';
import { startNode } from '../support/program.js';

const database = await usePostgres();
const schemas = () => database.column(`SELECT nspname FROM pg_namespace WHERE nspname ~ '^bank'`);

function startBank(url) {
  const folder = mkdtempSync(join(tmpdir(), 'bank-'));
  chmodSync(folder, 0o755);
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const env = { DATABASE_URL: url, TMPDIR: folder, TSX_DISABLE_CACHE: '1' };
  const servers = () => readdirSync(folder).filter((name) => name.includes('-pg-'));
  return { ...startNode(['--import', 'tsx', 'docs/examples/bank.ts'], env), servers };
}

test('at DATABASE_URL it loses nothing, and drops its schema', async () => {
  const { code, output } = await startBank(database.url).ended;
  expect(code, output).toBe(0);
  expect(output).toMatch(/total balance before +100000\ntotal balance after +100000/);
  expect(output).toMatch(/connections killed by the server +[1-9]/);
  expect(await schemas()).toEqual([]);
});

test('on Ctrl-C it drops its schema', async () => {
  const bank = startBank(database.url);
  await bank.printed('400 of');
  expect(await schemas()).toHaveLength(1);
  bank.child.kill('SIGINT');
  expect((await bank.ended).code).toBe(130);
  expect(await schemas()).toEqual([]);
});

test('on Ctrl-C it removes the server that it started', async () => {
  const bank = startBank('');
  await bank.printed('400 of');
  expect(bank.servers()).toHaveLength(1);
  bank.child.kill('SIGINT');
  expect((await bank.ended).code).toBe(130);
  expect(bank.servers()).toEqual([]);
});

test('it says which server it started, and as whom', async () => {
  const { code, output } = await startBank('').ended;
  expect(code, output).toBe(0);
  expect(output).toMatch(new RegExp(`^Using PostgreSQL ${database.version}\\b`));
  expect(/runs as the user "(postgres|nobody)"/.test(output)).toBe(process.getuid() === 0);
});
