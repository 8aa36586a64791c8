// Run with NODE_PG_FORCE_NATIVE, which pg reads as it loads. It prints what it saw.

import { setTimeout as sleep } from 'node:timers/promises';
import { AdvisoryLock, Pool, postgresPool, withTransaction } from 'foundation-utils/postgres';
import { FIRST_STATEMENTS, tryFirstStatement } from '../support/lazy-begin.js';

const [connectionString, mode] = process.argv.slice(2);
const connection = { connectionString, pipeline: mode === 'pipeline' };
const pool = postgresPool(connection, { maxSize: 1, validateTimeoutMs: 1000 });
const insert = (client, id) => client.query('INSERT INTO items VALUES ($1)', [id]);
const outcome = (promise) =>
  promise.then(
    () => 'ok',
    (error) => error.code ?? error.sqlState ?? error.message,
  );
const inTransaction = (work) => outcome(withTransaction(pool, (tx) => work(tx.resource)));
const seen = { isNative: await pool.use((client) => 'native' in client) };

seen.lazy = {};
for (const [kind, first] of Object.entries(FIRST_STATEMENTS)) {
  seen.lazy[kind] = await tryFirstStatement({ postgresPool, withTransaction }, connection, first);
}
seen.chained = await inTransaction((client) => client.query('/* tag */ ROLLBACK AND CHAIN'));
seen.runs = 0;
const endsBehindConflict = ({ resource }) => {
  seen.runs++;
  const texts = [`DO $$ BEGIN RAISE SQLSTATE '40001'; END $$`, 'ROLLBACK', 'SELECT 1'];
  return Promise.all(texts.map((text) => resource.query(text)));
};
await outcome(withTransaction(pool, endsBehindConflict, { attempts: 3 }));

seen.notAwaited = await inTransaction((client) => [1, 2].forEach((id) => void insert(client, id)));
let straggler;
seen.thrown = await inTransaction((client) => {
  straggler = outcome(insert(client, 3).then(() => insert(client, 4)));
  throw new Error('thrown');
});
seen.straggler = await Promise.resolve(straggler);
seen.failed = await inTransaction((client) => insert(client, 1).catch(() => {}));
await pool.use((client) => void client.query('BEGIN'));
await pool.use((client) => insert(client, 5));
await pool.use((client) => client.query('SET default_transaction_read_only = on'));
seen.readOnly = await outcome(pool.use((client) => insert(client, 6)));
await pool.use((client) => insert(client, 7));
seen.lock = await outcome(new AdvisoryLock(pool, 'a').withLock(() => {}));

const lease = await pool.acquire();
const slow = outcome(lease.resource.query('INSERT INTO items SELECT 8 FROM pg_sleep(30)'));
await sleep(50);
lease.discard();
seen.discarded = await slow;
seen.killed =
  (await inTransaction((c) => c.query('SELECT pg_terminate_backend(pg_backend_pid())'))) !== 'ok';
await pool.close();

const dropIn = new Pool(connection);
await insert(dropIn, 9);
await outcome(dropIn.query('SELECT count(*) FROM items FOR UPDATE'));
await dropIn.query('SELECT 1');
seen.created = dropIn.resources.stats().created;
await dropIn.end();
console.log(JSON.stringify(seen));
