import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { usePostgres } from '../support/postgres.js';
import { startNode } from '../support/program.js';

const POLL = { timeout: 30_000, interval: 5 };
const database = await usePostgres();
const schemas = () => database.column(`SELECT nspname FROM pg_namespace WHERE nspname ~ '^bank'`);

/** The environment for a demo that keeps its server's folder where `servers` can list it. */
function surroundings(url) {
  const folder = mkdtempSync(join(tmpdir(), 'bank-'));
  chmodSync(folder, 0o755);
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const env = { DATABASE_URL: url, TMPDIR: folder, TSX_DISABLE_CACHE: '1' };
  const servers = () => readdirSync(folder).filter((name) => name.includes('-pg-'));
  return { env, servers };
}

function startBank(url) {
  const { env, servers } = surroundings(url);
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

function commandLines() {
  return readdirSync('/proc').flatMap((pid) => {
    try {
      return [readFileSync(`/proc/${pid}/cmdline`, 'utf8')];
    } catch {
      return []; // It is no process, or has just ended.
    }
  });
}

// A terminal sends Ctrl-C to npm, to the demo and to whatever the demo is running at that moment.
test.each([
  ['it sets up its server', /Using PostgreSQL/, 1],
  ['the transfers run', /400 of/, 1],
  ['the transfers run, and again at once', /400 of/, 2],
])('Ctrl-C on `npm start` while %s leaves no server and no folder', async (_when, cue, presses) => {
  const { env, servers } = surroundings('');
  const npm = spawn('npm', ['start'], { env: { ...process.env, ...env }, detached: true });
  let output = '';
  for (const stream of [npm.stdout, npm.stderr]) stream.on('data', (text) => (output += text));
  const ended = once(npm, 'close');
  await expect.poll(() => (cue.test(output) ? servers() : []), POLL).toHaveLength(1);
  for (let press = 0; press < presses; press++) {
    process.kill(-npm.pid!, 'SIGINT');
    await sleep(5);
  }
  await ended;
  expect(output).not.toMatch(/Error|No money/);
  expect(servers()).toEqual([]);
  await expect.poll(() => commandLines().filter((line) => line.includes(env.TMPDIR))).toEqual([]);
});

test('a closed terminal leaves no server', async () => {
  const bank = startBank('');
  await bank.printed('400 of');
  bank.child.kill('SIGHUP');
  expect((await bank.ended).code).toBe(129);
  expect(bank.servers()).toEqual([]);
});

test('it says which server it started, and as whom', async () => {
  const { code, output } = await startBank('').ended;
  expect(code, output).toBe(0);
  expect(output).toMatch(new RegExp(`^Using PostgreSQL ${database.version}\\b`));
  expect(/runs as the user "(postgres|nobody)"/.test(output)).toBe(process.getuid() === 0);
});
