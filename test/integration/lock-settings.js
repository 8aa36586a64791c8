// Prints the settings of a session before, while and after it holds an advisory lock.

import { AdvisoryLock, postgresPool } from 'foundation-utils/postgres';

const [connectionString, mode] = process.argv.slice(2);
const pool = postgresPool({ connectionString, pipeline: mode === 'pipeline' }, { maxSize: 1 });
const client = await pool.use((client) => client);
const SETTINGS = `SELECT json_object_agg(name, setting) AS all FROM pg_settings
  WHERE name LIKE 'tcp_%' OR name = 'idle_session_timeout'`;
const read = async () => (await client.query(SETTINGS)).rows[0].all;

await client.query('SET idle_session_timeout = 9000');
await client.query('SET tcp_keepalives_idle = 77');
const before = await read();
const during = await new AdvisoryLock(pool, 'a').withLock(read);
const after = await read();
await pool.close();
console.log(JSON.stringify({ isNative: 'native' in client, before, during, after }));
