import { randomBytes } from 'node:crypto';
import { StatedScope } from 'foundation-utils';
import pg from 'pg';
import { startPostgres } from './local-postgres.js';
import { announcePostgres } from './postgres-programs/announce.js';

/** A schema of the demo's own. */
export interface DemoDatabase extends AsyncDisposable {
  /** For the pool under test: it works in the schema, and its connections are the ones below. */
  readonly config: pg.ClientConfig;
  /** A connection outside that pool. */
  readonly admin: pg.Client;
  /** The pool's connections, as the server counts them. */
  countConnections(): Promise<number>;
  /** Has the server kill up to `count` of the pool's connections, and gives the number killed. */
  killConnections(count: number): Promise<number>;
}

/** Opens a new schema at `DATABASE_URL`, or on a throwaway server, and drops it when disposed. */
export async function openDemoDatabase(signal: AbortSignal): Promise<DemoDatabase> {
  await using scope = new StatedScope(undefined);
  let url = process.env.DATABASE_URL;
  if (url) {
    console.error('Using the PostgreSQL at DATABASE_URL.');
  } else {
    await announcePostgres(signal);
    url = scope.use(await startPostgres(signal)).url;
  }

  const name = `bank_${randomBytes(6).toString('hex')}`;
  const admin = scope.add(new pg.Client(url), (client) => client.end());
  await admin.connect();
  // The server runs one query at a time on a connection, and pg wants us to queue them.
  let last: Promise<unknown> = Promise.resolve();
  const count = (text: string, values: unknown[] = []): Promise<number> => {
    const result = last.then(async () => (await admin.query(text, values)).rowCount ?? 0);
    last = result.catch(() => {});
    return result;
  };
  const ours = 'FROM pg_stat_activity WHERE application_name = $1';
  const kill = (limit: number): Promise<number> =>
    count(`SELECT pg_terminate_backend(pid) ${ours} LIMIT $2`, [name, limit]);

  scope.defer(() => count(`DROP SCHEMA IF EXISTS ${name} CASCADE`));
  await count(`CREATE SCHEMA ${name}; SET search_path = ${name}`);

  // Settings in a URL win over those beside it, so ours go in the URL.
  const own = new URL(url);
  const options = `${own.searchParams.get('options') ?? ''} -c search_path=${name}`;
  own.searchParams.set('options', options.trim());
  own.searchParams.set('application_name', name);
  const owned = scope.move();
  return {
    config: { connectionString: own.href },
    admin,
    countConnections: () => count(`SELECT ${ours}`, [name]),
    killConnections: kill,
    [Symbol.asyncDispose]: () => owned[Symbol.asyncDispose](),
  };
}
