// Each runtime takes the project in which the package is installed, runs its program from
// programs/, and resolves to its own version and what the program printed.

import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { chromium } from 'playwright-core';
import { getQuickJS } from 'quickjs-emscripten';
import { attempt, run } from '../package/projects.js';

/** Shorter than any timer that the idle pool in process.js sets. */
const TIMEOUT_MS = 25_000;

const CHROMIUM_FLAGS = [
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--disable-quic',
  '--no-first-run',
];

/** By full path: with this folder on PATH, the `node` package would stand in for the real one. */
const binary = (name) => fileURLToPath(new URL(`node_modules/.bin/${name}`, import.meta.url));

async function versionOf(project, name) {
  return /\d\S*/.exec(await run(project, [binary(name), '--version']))[0];
}

async function bundle(project, program, options) {
  const settings = { entryPoints: [join(project, program)], bundle: true, write: false };
  return (await build({ ...settings, ...options })).outputFiles[0].text;
}

async function inProcess(project, name, ...flags) {
  const output = await run(project, [binary(name), ...flags, 'process.js'], TIMEOUT_MS);
  return { version: await versionOf(project, name), output };
}

/** Promise hooks differ between versions of Node, so the detector's tests run on this one too. */
async function deadlockTests() {
  const root = fileURLToPath(new URL('../..', import.meta.url));
  await run(root, ['npm', 'run', 'build']);
  const vitest = ['node_modules/vitest/vitest.mjs', 'run', 'test/deadlocks', '--reporter=json'];
  const { ok, stdout, stderr } = await attempt(root, [binary('node'), ...vitest], 300_000);
  if (!ok) throw new Error(stdout + stderr);
  const ran = Number(/"numPassedTests":(\d+)/.exec(stdout)[1]);
  const output = `REPORT ${JSON.stringify({ ran, failures: [] })}`;
  return { version: await versionOf(root, 'node'), output };
}

async function inWorkerd(project, date, asyncContext) {
  await writeFile(
    join(project, 'bundle.js'),
    await bundle(project, 'worker.js', { format: 'esm' }),
  );
  const config = {
    name: 'smoke',
    main: 'bundle.js',
    no_bundle: true,
    compatibility_date: date,
    compatibility_flags: asyncContext ? ['nodejs_compat'] : [],
    vars: { asyncContext },
  };
  await writeFile(join(project, 'wrangler.json'), JSON.stringify(config));
  const command = [binary('workerd'), 'test', 'wrangler.json'];
  const { ok, stdout, stderr } = await attempt(project, command, TIMEOUT_MS);
  if (!ok) throw new Error(stdout + stderr);
  return { version: await versionOf(project, 'workerd'), output: stdout + stderr };
}

function findChromium() {
  const found = process.env.PATH.split(delimiter)
    .flatMap((folder) => [join(folder, 'chromium'), join(folder, 'chromium-browser')])
    .find((path) => existsSync(path));
  if (found === undefined) throw new Error('chromium is not on PATH: apt-get install chromium');
  return found;
}

async function inChromium(project) {
  const script = await bundle(project, 'page.js');
  const browser = await chromium.launch({ executablePath: findChromium(), args: CHROMIUM_FLAGS });
  const server = createServer((_request, response) => response.end('<!doctype html>'));
  try {
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const page = await browser.newPage();
    const uncaught = [];
    page.on('pageerror', (error) => uncaught.push(error));
    await page.goto(`http://127.0.0.1:${server.address().port}/`);
    await page.addScriptTag({ content: script });
    if (uncaught.length > 0) throw uncaught[0];
    const finished = await page.waitForFunction('finished', undefined, { timeout: TIMEOUT_MS });
    if (uncaught.length > 0) throw uncaught[0];
    return { version: browser.version(), output: await finished.jsonValue() };
  } finally {
    server.close();
    await browser.close();
  }
}

async function inQuickJs(project) {
  const script = await bundle(project, 'quickjs.js', { target: 'es2022' });
  const context = (await getQuickJS()).newContext();
  try {
    context.unwrapResult(context.evalCode(script)).dispose();
    context.unwrapResult(context.runtime.executePendingJobs());
    const output = context
      .getProp(context.global, 'finished')
      .consume((promise) => context.unwrapResult(context.getPromiseState(promise)))
      .consume((line) => context.getString(line));
    return { version: 'in WebAssembly', output };
  } finally {
    context.dispose();
  }
}

export const RUNTIMES = {
  Node: (project) => inProcess(project, 'node'),
  'Node, the deadlock tests': deadlockTests,
  Bun: (project) => inProcess(project, 'bun', '--no-install'),
  // No permission is granted.
  Deno: (project) => inProcess(project, 'deno', 'run', '--no-prompt', '--no-remote'),
  'workerd with nodejs_compat': (project) => inWorkerd(project, '2026-01-01', true),
  'workerd without it': (project) => inWorkerd(project, '2026-01-01', false),
  Chromium: inChromium,
  QuickJS: inQuickJs,
};
