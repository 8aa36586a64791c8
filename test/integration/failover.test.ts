// Transfers and lock holders run through a failover of a real pair of servers, and the promoted server
// says whether each report was true. The seed fixes what the callers do, though not how the servers
// interleave them. Each stage lasts until its situations have been met, however slow the machine is.

import { setTimeout as sleep } from 'node:timers/promises';
import { Pool, postgresPool } from 'foundation-utils/postgres';
import { expect, onTestFinished, test } from 'vitest';
import { eventually } from '../support/postgres.js';
import { startProxy } from '../support/proxy.js';
import { Holders } from './holders.js';
import { startPair } from './pair.js';
import { SCHEMA, Transfers } from './transfers.js';

const SEED = Number(process.env.SEED ?? Date.now() % 2 ** 31);
const ignore = () => {};
const WAITING_FOR_STANDBY = `FROM pg_stat_activity WHERE wait_event = 'SyncRep'`;
const WAITING_FOR_LOCK = `SELECT FROM pg_stat_activity WHERE wait_event = 'advisory'`;

/** Makes each kind of pool. Connections are replaced often, so that pools follow a change of route. */
const POOLS = {
  Pool: (connection) => new Pool({ ...connection, max: 4, maxUses: 10 }).on('warning', ignore),
  postgresPool: (connection) => postgresPool(connection, { maxSize: 4, maxUses: 10 }),
};

/** Starts the servers, a relay in front of them, and the callers. All end with the test. */
async function startRun() {
  const pair = await startPair(SCHEMA);
  // The relay reads `port` for each new connection, and so takes the `servers` in turn.
  let connections = 0;
  const route = {
    url: pair.url,
    servers: [pair.primary],
    get port() {
      return this.servers[connections++ % this.servers.length].port;
    },
  };
  const front = await startProxy(route);
  // A cancel fails while the server is down, and then there is nothing left to cancel.
  const cancel = (pid) =>
    route.servers[0].query('SELECT pg_cancel_backend($1)', [pid]).catch(ignore);
  const [transfers, holders] = [new Transfers(cancel), new Holders()];

  const pools = [];
  let seed = SEED;
  for (const [name, makePool] of Object.entries(POOLS)) {
    // Only `query_timeout` ends a transfer on a link that has gone silent.
    const connection = { connectionString: front.url, query_timeout: 10_000 };
    const [forTransfers, ...forLocks] = [1, 2, 3].map(() => makePool(connection));
    for (let caller = 0; caller < 4; caller++) transfers.addCaller(name, forTransfers, seed++);
    for (const pool of forLocks) holders.addCaller(pool, seed++);
    pools.push(forTransfers, ...forLocks);
  }
  for (const pool of pools) pool.on('error', ignore);

  const stopCallers = () => Promise.all([transfers.stop(), holders.stop()]);
  onTestFinished(async () => {
    const stopped = stopCallers();
    await Promise.all(pools.map((pool) => (pool.resources ?? pool).close({ timeoutMs: 0 })));
    await stopped;
  });
  return { pair, route, front, transfers, holders, stopCallers };
}

/**
 * Gives a function that counts the transfers which begin from now on and pass `isWanted`. It counts on
 * each kind of pool, and gives the lower figure.
 */
function countFromNow({ transfers }, isWanted) {
  const first = transfers.all.length;
  return () => {
    const wanted = transfers.all.slice(first).filter(isWanted);
    const countOn = (name) => wanted.filter(({ poolName }) => poolName === name).length;
    return Math.min(...Object.keys(POOLS).map(countOn));
  };
}

async function untilWorkGoesOn(run) {
  const commits = countFromNow(run, ({ outcome }) => outcome === 'committed');
  const { grants } = run.holders;
  await eventually(commits).toBeGreaterThanOrEqual(30);
  await eventually(() => run.holders.grants - grants).toBeGreaterThanOrEqual(10);
}

/** Silences replication, and returns once commits that waited for the standby have met each harm. */
async function cutReplication(run) {
  const { primary, replication } = run.pair;
  replication.silence();
  const counts = ['none', 'abort', 'cancel'].map((harm) =>
    countFromNow(run, (transfer) => {
      const hasSentCommit = ['committed', 'unknown'].includes(transfer.outcome);
      return transfer.harm === harm && hasSentCommit;
    }),
  );
  // A commit that waits keeps its row locks, so the test cancels it after a while, as an operator might.
  await eventually(async () => {
    await primary.query(`SELECT pg_cancel_backend(pid) ${WAITING_FOR_STANDBY}
      AND query_start < now() - interval '100 ms'`);
    return Math.min(...counts.map((count) => count()));
  }).toBeGreaterThanOrEqual(3);
  await eventually(() => primary.query(`SELECT ${WAITING_FOR_STANDBY}`)).not.toEqual([]);
}

const countErrors = ({ errors }, text) =>
  errors.filter(({ message }) => message.includes(text)).length;

/** Sends every other new connection to the old primary, as a stale DNS record would. */
async function meetOldPrimary(run) {
  const { pair, route, holders } = run;
  await pair.restartPrimaryInRecovery();
  const refusedWrites = countFromNow(run, ({ error }) => error?.code === '25006');
  route.servers = [pair.standby, pair.primary];
  await eventually(refusedWrites).toBeGreaterThanOrEqual(2);
  // If the old primary granted locks, the wait would end with an overlap, which is the better report.
  const refusalsOrOverlaps = () => countErrors(holders, 'server is in recovery') + holders.overlaps;
  await eventually(refusalsOrOverlaps).toBeGreaterThanOrEqual(5);
  route.servers = [pair.standby];
}

const FAILURES = {
  crashes: ({ pair }) => pair.crashPrimary(),
  async 'goes silent'({ pair, front, holders }) {
    front.silenceOpenLinks();
    await pair.crashPrimary();
    // Locks are not replicated, so a promotion must leave a silent server's holder the time to notice.
    await sleep(20_000);
    expect(countErrors(holders, 'did not answer a request')).toBeGreaterThan(0);
  },
};

test.for(Object.keys(FAILURES))(
  `when the primary %s, every report agrees with the promoted standby (SEED=${SEED})`,
  { timeout: 180_000 },
  async (failure) => {
    const run = await startRun();
    const { pair, route, transfers, holders } = run;
    await untilWorkGoesOn(run);

    // The first cut heals, so the commits that waited in it reach the standby after all.
    await cutReplication(run);
    pair.replication.resume();
    await untilWorkGoesOn(run);

    await cutReplication(run);
    await holders.startLongHold();
    // The primary fails while one caller holds the lock and another waits in the server's queue.
    await eventually(() => pair.primary.query(WAITING_FOR_LOCK)).not.toEqual([]);
    await FAILURES[failure](run);
    await pair.promoteStandby();
    route.servers = [pair.standby];
    await untilWorkGoesOn(run);

    await meetOldPrimary(run);
    await untilWorkGoesOn(run);
    await run.stopCallers();

    const { unknownAndStored, unknownAndLost, ...faults } = await transfers.audit(
      pair.standby.query,
    );
    expect({ ...faults, overlaps: holders.overlaps }).toEqual({
      committedButLost: [],
      rolledBackButStored: [],
      storedTwice: [],
      accountsAtOddsWithLedger: [],
      overlaps: 0,
    });
    const errors = [...transfers.all.map(({ error }) => error), ...holders.errors];
    expect(errors.filter((error) => error instanceof TypeError)).toEqual([]);

    const retried = transfers.all.filter(
      ({ runs, outcome }) => runs > 1 && outcome === 'committed',
    );
    expect(retried.length, 'transfers that committed on a retry').toBeGreaterThan(0);
    expect(unknownAndStored.length, 'unknown commits that were stored').toBeGreaterThan(0);
    expect(unknownAndLost.length, 'unknown commits that were lost').toBeGreaterThan(0);
    expect(holders.losses, 'holders whose signal fired').toBeGreaterThan(0);
  },
);
