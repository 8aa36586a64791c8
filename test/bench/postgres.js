// Times the work of `drivers.js` on a real server.

import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { ACCOUNTS, CONNECTIONS, drivers } from './drivers.js';
import { startLink } from './link.js';
import { median } from './timing.js';

const SERVER_URL = process.env.BENCH_DATABASE_URL;
const ROUND_TRIP_MS = 20;
const CALLERS = 100;
/** At a few thousand calls a second, the compiler takes this long to finish with any of the pools. */
const WARM_UP_MS = 4000;
const SLICE_MS = 250;
const BURST = 50;
const CONNECT_MS = 150;
const LOGIN_MS = 50;

const SCHEMA = `CREATE TABLE IF NOT EXISTS accounts (id int PRIMARY KEY, balance int);
  INSERT INTO accounts SELECT id, 0 FROM generate_series(0, ${ACCOUNTS}) id ON CONFLICT DO NOTHING`;

const together = (length, task) => Promise.all(Array.from({ length }, () => task()));

async function millisecondsOf(task) {
  const start = performance.now();
  await task();
  return performance.now() - start;
}

async function withClient(url, work) {
  const client = await new pg.Client(url).connect();
  try {
    return await work(client);
  } finally {
    await client.end();
  }
}

const createAccounts = () => withClient(SERVER_URL, (client) => client.query(SCHEMA));

/** What one round trip really takes, which is a little more than the link's delay. */
function timeRoundTrip(link) {
  return withClient(link.url, async (client) => {
    const times = [];
    for (let i = 0; i < 9; i++) times.push(await millisecondsOf(() => client.query('')));
    return median(times);
  });
}

/**
 * Samples how many round trips pass before `callers` concurrent calls of `work` have all ended. Unless
 * the pool is to be `cold`, each of its connections is open and has prepared the statements.
 */
export async function tripSampler(contender, { work, callers = 1, cold, idleMs = 0, ...options }) {
  await createAccounts();
  const link = await startLink(SERVER_URL, { roundTripMs: ROUND_TRIP_MS });
  const tripMs = await timeRoundTrip(link);
  const open = await drivers[contender](options);
  const warm = open(link.url);
  for (let i = 0; i < 3; i++) await together(Math.max(callers, CONNECTIONS), warm[work]);
  return async () => {
    const pool = cold ? open(link.url) : warm;
    await sleep(idleMs);
    const ms = await millisecondsOf(() => together(callers, pool[work]));
    if (cold) await pool.end();
    return ms / tripMs;
  };
}

/** Samples the wall time for each call, with no link in between. */
export async function throughputSampler(contender, { work, ...options }) {
  await createAccounts();
  const call = (await drivers[contender](options))(SERVER_URL)[work];
  const run = async (ms) => {
    let calls = 0;
    const start = performance.now();
    await together(CALLERS, async () => {
      for (; performance.now() < start + ms; calls++) await call();
    });
    return ((performance.now() - start) * 1e6) / calls;
  };
  await run(WARM_UP_MS);
  return () => run(SLICE_MS);
}

/** Samples the wall time of a whole burst, each on a new pool that has two connections open. */
export async function burstSampler(contender) {
  const link = await startLink(SERVER_URL);
  const open = await drivers[contender]({});
  const sample = async () => {
    const pool = open(link.url);
    link.connectMs = 0;
    await together(2, pool.sleep);
    // One connection may have served both callers, while the other is still logging in.
    await sleep(LOGIN_MS);
    link.connectMs = CONNECT_MS;
    const ms = await millisecondsOf(() => together(BURST, pool.sleep));
    await pool.end();
    return ms * 1e6;
  };
  await sample();
  return sample;
}
