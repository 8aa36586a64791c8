// `network-cut.test.ts` runs this in a network namespace. It starts a server there, drops the packets
// of one connection in each of several ways at once, and prints what happened and how soon.

import { execFile, execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { networkInterfaces } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { AdvisoryLock, postgresPool } from 'foundation-utils/postgres';
import { startPostgres } from '../../docs/examples/support/local-postgres.js';

/** How long a scenario waits for something before it reports that it never came. */
const PATIENCE_MS = 35_000;

if (Object.keys(networkInterfaces()).join() !== 'lo') {
  throw new Error('This program changes the firewall, so it runs only in a namespace of its own');
}
const nft = (command) => execFileSync('nft', [command]);
// Packets are dropped as they arrive. If they were dropped as they left, the sender would get an error.
nft('add table ip cuts; add chain ip cuts input { type filter hook input priority 0; }');

await using server = await startPostgres();
await using others = postgresPool(server.url, { maxSize: 20 });
const query = async (text, values = []) =>
  (await others.use((client) => client.query(text, values))).rows;
await query(
  `CREATE ROLE plain LOGIN PASSWORD 'plain'; REVOKE USAGE ON LANGUAGE plpgsql FROM PUBLIC`,
);

/** A lock on a pool of one connection, and the means to drop that connection's packets. */
async function connectVictim(key, url = server.url) {
  const pool = postgresPool(url, { minSize: 0, maxSize: 1, validateAfterIdleMs: Infinity });
  pool.on('error', () => {});
  const client = await pool.use((client) => client);
  const port = client.connection.stream.localPort;
  return {
    lock: new AdvisoryLock(pool, key),
    pid: client.processID,
    dropReplies: () => nft(`add rule ip cuts input tcp dport ${port} drop`),
    dropRequests: () => nft(`add rule ip cuts input tcp sport ${port} drop`),
    [Symbol.asyncDispose]: () => pool.close({ timeoutMs: 0 }),
  };
}

/** Polls until `text` gives a row for the backend `pid`. */
async function untilRow(text, pid) {
  const signal = AbortSignal.timeout(PATIENCE_MS);
  while ((await query(text, [pid])).length === 0) await sleep(20, undefined, { signal });
}

const HAS_LOCK = `SELECT FROM pg_locks WHERE locktype = 'advisory' AND granted AND pid = $1`;
const HAS_LONG_WAIT_AHEAD = `SELECT FROM pg_stat_activity WHERE pid = $1 AND wait_event = 'advisory'
  AND coalesce(substring(query, 'lock_timeout = ([1-9]\\d*)')::int, 60000) * interval '1 ms'
    > now() - query_start + interval '2 s'`;

/** Measures from `cutAt` until the victim is `told` why it failed, and until a rival has the lock. */
async function measure(key, cutAt, told) {
  const seen = {};
  const seconds = () => (performance.now() - cutAt) / 1000;
  void told.then((message) => Object.assign(seen, { told: seconds(), message }));
  await new AdvisoryLock(others, key)
    .withLock(() => (seen.rival = seconds()), { timeoutMs: PATIENCE_MS })
    .catch((error) => (seen.rivalError = error.message));
  return { ...seen };
}

const lossOf = ({ signal }) => once(signal, 'abort').then(() => signal.reason.cause?.message);
const failureOf = (wait) =>
  wait.then(
    () => 'It got the lock',
    (error) => error.message,
  );

/** The server has nothing left to send, so it is its keep-alive probes that go unanswered. */
async function quietHolder(key) {
  await using victim = await connectVictim(key);
  const held = await victim.lock.lock();
  await sleep(2500);
  victim.dropRequests();
  victim.dropReplies();
  return await measure(key, performance.now(), lossOf(held));
}

/** A heartbeat gets through and its reply does not, so the server sends no keep-alive probes. */
async function holderOwedAReply(key) {
  await using victim = await connectVictim(key);
  const held = await victim.lock.lock();
  victim.dropReplies();
  const cutAt = performance.now();
  await sleep(1500);
  victim.dropRequests();
  return await measure(key, cutAt, lossOf(held));
}

/** The first try is granted, and the client can send nothing after it. */
async function lostGrant(key) {
  await using victim = await connectVictim(key);
  victim.dropReplies();
  const cutAt = performance.now();
  const told = failureOf(victim.lock.lock());
  await untilRow(HAS_LOCK, victim.pid);
  victim.dropRequests();
  return await measure(key, cutAt, told);
}

/** A waiter is cut off in the server's queue, and is then granted the lock. */
async function grantedWaiter(key, url) {
  await using victim = await connectVictim(key, url);
  const first = await new AdvisoryLock(others, key).lock();
  const told = failureOf(victim.lock.lock());
  await untilRow(HAS_LONG_WAIT_AHEAD, victim.pid);
  victim.dropRequests();
  victim.dropReplies();
  const cutAt = performance.now();
  await first.unlock();
  await untilRow(HAS_LOCK, victim.pid);
  return await measure(key, cutAt, told);
}

async function blockedHolder() {
  const args = ['test/integration/blocked-holder.js', server.url];
  return (await promisify(execFile)(process.execPath, args)).stdout.trim();
}

const plainUrl = Object.assign(new URL(server.url), { username: 'plain', password: 'plain' }).href;
const scenarios = {
  quietHolder: quietHolder('a'),
  holderOwedAReply: holderOwedAReply('b'),
  lostGrant: lostGrant('c'),
  grantedWaiter: grantedWaiter('d', server.url),
  grantedPlainWaiter: grantedWaiter('e', plainUrl),
  blockedHolder: blockedHolder(),
};
const entries = Object.entries(scenarios).map(async ([name, seen]) => [name, await seen]);
console.log(JSON.stringify(Object.fromEntries(await Promise.all(entries))));
