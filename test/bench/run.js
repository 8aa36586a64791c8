// `npm run bench` measures every table, and writes them and the chart into the manual.
// `npm run bench -- checkout locks` only prints the named tables. ROUNDS limits the rounds.

import { execFileSync, fork, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { format, resolveConfig } from 'prettier';
import { register } from 'tsx/esm/api';
import { measureBundles } from './bundles.js';
import { chart, lowestLeads, TABLES } from './report.js';
import { ROWS } from './rows.js';
import { median } from './timing.js';

register();
const { startPostgres } = await import('../../docs/examples/support/local-postgres.js');
const { announcePostgres } =
  await import('../../docs/examples/support/postgres-programs/announce.js');
const { installRuntimes } = await import('../runtimes/install.js');

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const ROUNDS = 5;
const MOST_ROUNDS = Number(process.env.ROUNDS ?? 9);
const TURNS = 6;
const ON_SERVER = ['trips', 'throughput', 'burst'];
const NODE_24 = join(await installRuntimes(), 'node', 'bin', 'node');

/** Starts a contender's process and waits until it is warm. */
async function start(kind, contender, options = {}) {
  const child = fork(path('measure.js'), [kind, contender, JSON.stringify(options)], {
    execPath: options.native ? NODE_24 : process.execPath,
    execArgv: ['--expose-gc'],
  });
  const exited = once(child, 'exit');
  const reply = async () => {
    const [message] = await Promise.race([once(child, 'message'), exited.then(() => [])]);
    if (message === undefined) throw new Error(`${contender} failed in a ${kind} benchmark`);
    return message;
  };
  await reply();
  // Cores of a virtual machine differ in speed, so where it can, each main thread gets the same.
  if (!ON_SERVER.includes(kind)) spawnSync('taskset', ['-pc', '0', String(child.pid)]);
  return { sample: () => (child.send('go'), reply()), stop: () => (child.disconnect(), exited) };
}

/**
 * Each round has new processes. They take short turns, one at a time and in an order that keeps
 * reversing, so that a noisy moment on the machine falls on all of them alike.
 */
async function compare(row) {
  const { columns, rounds = ROUNDS, turns = TURNS } = row;
  const names = Object.keys(columns);
  const samples = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = 0; round < Math.min(rounds, MOST_ROUNDS); round++) {
    const running = [];
    for (const name of names) running.push({ name, ...(await start(row.kind, ...columns[name])) });
    if (round % 2 === 1) running.reverse();
    for (let turn = 0; turn < turns; turn++) {
      for (const { name, sample } of running.reverse()) samples[name].push(await sample());
    }
    await Promise.all(running.map(({ stop }) => stop()));
  }
  return {
    ...row,
    figures: Object.fromEntries(names.map((name) => [name, median(samples[name])])),
  };
}

async function compareAll(rows) {
  const results = [];
  for (const row of rows) results.push(await compare(row));
  return results;
}

async function runTable(name) {
  if (name === 'bundles') return measureBundles();
  if (!ON_SERVER.includes(ROWS[name][0].kind)) return compareAll(ROWS[name]);
  await announcePostgres();
  const server = await startPostgres();
  try {
    // Otherwise the disk, which is the same for every pool, would be all that is measured.
    process.env.BENCH_DATABASE_URL = `${server.url}?options=-c%20synchronous_commit%3Doff`;
    return await compareAll(ROWS[name]);
  } finally {
    await server[Symbol.asyncDispose]();
  }
}

function machine() {
  const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`;
  const node24 = execFileSync(NODE_24, ['-p', 'process.versions.node'], {
    encoding: 'utf8',
  }).trim();
  const rounds = MOST_ROUNDS === 1 ? 'one round' : `up to ${MOST_ROUNDS} rounds`;
  return `Medians of ${rounds} on Node ${process.versions.node} (${node24} where a row says so), ${process.platform}, ${cpus().length} cores of an ${cpus()[0].model.trim()}, ${memory}.`;
}

async function publish(sections) {
  const page = path('../../docs/performance.md');
  let text = readFileSync(page, 'utf8');
  for (const [name, content] of Object.entries(sections)) {
    const between = new RegExp(`(<!-- bench:${name} -->).*?(<!-- /bench -->)`, 's');
    if (!between.test(text)) throw new Error(`${page} has no place for the ${name} section`);
    text = text.replace(between, (_, open, close) => `${open}\n\n${content}\n\n${close}`);
  }
  writeFileSync(page, await format(text, { ...(await resolveConfig(page)), filepath: page }));
}

const wanted = process.argv.slice(2);
if (wanted.some((name) => !Object.hasOwn(TABLES, name))) {
  throw new RangeError(`The tables are: ${Object.keys(TABLES).join(', ')}`);
}
const results = {};
const sections = { machine: machine() };
for (const name of wanted.length > 0 ? wanted : Object.keys(TABLES)) {
  const start = performance.now();
  results[name] = await runTable(name);
  sections[name] = TABLES[name](results[name]);
  const seconds = Math.round((performance.now() - start) / 1000);
  console.log(`\n## ${name} (${seconds} s)\n\n${sections[name]}`);
}
if (results.checkout) {
  sections.leads = lowestLeads(results.checkout);
  console.log(`\n## Checkout, in either loop and over any peer\n\n${sections.leads}`);
}
console.log(`\n${sections.machine}`);
if (wanted.length === 0) {
  await publish(sections);
  writeFileSync(path('../../docs/performance.svg'), chart(results.checkout));
}
