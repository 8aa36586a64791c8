// 2,000 concurrent transfers over 10 connections, while transfers fail midway, callers give up and
// the server kills connections. No money and no connection may go missing.

import { setTimeout as sleep } from 'node:timers/promises';
import { runMain } from 'foundation-utils';
import {
  type ClientPool,
  CommitUnknownError,
  postgresPool,
  transaction,
} from 'foundation-utils/postgres';
import { type DemoDatabase, openDemoDatabase } from './support/demo-database.js';

const TRANSFERS = 2000;
const ACCOUNTS = 100;
const POOL_SIZE = 10;

type Outcome = 'committed' | 'rolled back' | 'aborted' | 'commit cut off';

async function transfer(pool: ClientPool, id: number, signal: AbortSignal): Promise<void> {
  // Rows are locked lowest first, so that transfers cannot deadlock.
  const [first, second] = [random(ACCOUNTS), random(ACCOUNTS)].sort((a, b) => a - b);
  const amount = random(201) - 100;
  const move = 'UPDATE accounts SET balance = balance + $2 WHERE id = $1';

  await using tx = await transaction(pool, { signal }); // Rolls back on any way out…
  await tx.resource.query(move, [first, -amount]);
  if (id % 10 === 3) throw new Error('Failed with the money in mid-air');
  await tx.resource.query(move, [second, amount]);
  await tx.resource.query('INSERT INTO ledger VALUES ($1)', [id]);
  tx.setState('commit'); // …but this one.
}

/** One customer in twenty is impatient. The others wait until the program is stopped. */
async function serveCustomer(pool: ClientPool, id: number, stop: AbortSignal): Promise<Outcome> {
  const signal = id % 20 === 7 ? AbortSignal.timeout(random(500)) : stop;
  try {
    await transfer(pool, id, signal);
    return 'committed';
  } catch (error) {
    if (error instanceof CommitUnknownError) return 'commit cut off';
    return error === signal.reason ? 'aborted' : 'rolled back';
  }
}

/** Starts every transfer at once. Meanwhile it kills some connections, and counts the open ones. */
async function runTransfers(pool: ClientPool, database: DemoDatabase, stop: AbortSignal) {
  let finished = 0;
  let killed = 0;
  const running = Promise.all(
    Array.from({ length: TRANSFERS }, async (_, id) => {
      const outcome = await serveCustomer(pool, id, stop);
      finished++;
      if (finished % 400 === 0 && !stop.aborted) {
        console.log(`${finished} of ${TRANSFERS} transfers done`);
        const more = finished < TRANSFERS ? await database.killConnections(3) : 0;
        killed += more;
      }
      return outcome;
    }),
  );
  let peak = 0;
  for (; finished < TRANSFERS; await sleep(5)) {
    peak = Math.max(peak, await database.countConnections());
  }
  return { outcomes: await running, killed, peak };
}

async function totalBalance({ admin }: DemoDatabase): Promise<number> {
  const { rows } = await admin.query('SELECT sum(balance) FROM accounts');
  return Number(rows[0].sum);
}

/** How many transfers were reported as committed and are not in the ledger, or the reverse. */
async function countMisreported({ admin }: DemoDatabase, outcomes: Outcome[]): Promise<number> {
  const { rows } = await admin.query('SELECT transfer FROM ledger');
  const ledger = new Set(rows.map((row) => row.transfer));
  return outcomes.filter(
    (outcome, id) => outcome !== 'commit cut off' && (outcome === 'committed') !== ledger.has(id),
  ).length;
}

function random(below: number): number {
  return Math.floor(Math.random() * below);
}

await runMain(async (signal) => {
  await using database = await openDemoDatabase(signal);
  await database.admin.query(`
    CREATE TABLE accounts (id int PRIMARY KEY, balance int NOT NULL);
    CREATE TABLE ledger (transfer int PRIMARY KEY);
    INSERT INTO accounts SELECT id, 1000 FROM generate_series(0, ${ACCOUNTS - 1}) id`);
  await using pool = postgresPool(database.config, {
    maxSize: POOL_SIZE,
    acquireTimeoutMs: 300_000,
  });

  const before = await totalBalance(database);
  const { outcomes, killed, peak } = await runTransfers(pool, database, signal);
  signal.throwIfAborted();

  const after = await totalBalance(database);
  const misreported = await countMisreported(database, outcomes);
  const stats = pool.stats();
  await pool.close();
  const leftOpen = await database.countConnections();

  const count = (outcome: Outcome): number => outcomes.filter((each) => each === outcome).length;
  const report = {
    committed: count('committed'),
    'rolled back': count('rolled back'),
    'aborted by the caller': count('aborted'),
    'commit cut off, outcome unknown': count('commit cut off'),
    'outcomes that the ledger contradicts': misreported,
    'total balance before': before,
    'total balance after': after,
    'connections killed by the server': killed,
    'peak connections, by the server': peak,
    'leases still out': stats.activeResources,
    'connections open after close': leftOpen,
  };
  console.log();
  for (const [label, value] of Object.entries(report)) console.log(`${label.padEnd(38)}${value}`);
  console.log('\npool stats', stats);

  const losses = [after - before, misreported, stats.activeResources, leftOpen];
  const sound = losses.every((loss) => loss === 0) && peak <= POOL_SIZE && count('committed') > 0;
  console.log(sound ? '\nNo money and no connection was lost.' : '\nFAILED: something was lost.');
  if (!sound) process.exitCode = 1;
});
