// Many callers misuse one pool at random, and the database says whether each report was true.
// The seed fixes what the callers do, though not how the server interleaves them.

import { Readable } from 'node:stream';
import { pipeline as pipe } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import {
  CommitUnknownError,
  postgresPool,
  transaction,
  withTransaction,
} from 'foundation-utils/postgres';
import pg from 'pg';
import { from as copyFrom, to as copyTo } from 'pg-copy-streams';
import Cursor from 'pg-cursor';
import QueryStream from 'pg-query-stream';
import { expect } from 'vitest';

const SEED = Number(process.env.SEED ?? Date.now() % 2 ** 31);
const JOBS = Number(process.env.JOBS ?? 400);
const CALLERS = 16;
const MANY = 'SELECT generate_series(1, 1000000)';
const CONFLICT = `DO $$ BEGIN RAISE SQLSTATE '40001'; END $$`;
const ignore = () => {};
const insertOf = (id, seconds = 0) => `INSERT INTO items SELECT ${id} FROM pg_sleep(${seconds})`;

/** What a holder does in its transaction. `job.row()` gives the id of a row that belongs to it. */
const STEPS = {
  awaited: (client, job) => client.query(insertOf(job.row())),
  slow: (client, job) => client.query(insertOf(job.row(), 0.02)),
  notAwaited: (client, job) => void client.query(insertOf(job.row(), 0.005)).catch(ignore),
  callback: (client, job) => void client.query(insertOf(job.row()), ignore),
  caughtFailure: (client) => client.query('SELECT 1 / 0').catch(ignore),
  /** Goes on sending until it is refused, which may be long after the end. */
  straggler(client, job) {
    const run = async () => {
      for (let left = 4; left > 0; left--) {
        const id = job.row();
        await client.query(insertOf(id)).catch((error) => {
          if (error.code === 'ERR_GUARD_CONSUMED') job.refused(id);
          throw error;
        });
      }
    };
    job.background(run());
  },
  staleCommit: (client, job) => job.bareClient(client).query('COMMIT').catch(ignore),
  async undoneSavepoint(_, job, tx) {
    // Only while no straggler's rows could fall inside it.
    if (job.hasBackground) return;
    await using savepoint = await tx.savepoint();
    await savepoint.resource.query(insertOf(job.forbiddenRow()));
  },
  withParameters: (client, job) => client.query('INSERT INTO items VALUES ($1)', [job.row()]),
  async releasedSavepoint(_, job, tx) {
    if (job.hasBackground) return;
    await using savepoint = await tx.savepoint();
    await savepoint.resource.query(insertOf(job.row()));
    await savepoint.commit();
  },
  /** It ends at the commit. Whatever is sent after it goes through `tx`, but falls inside it. */
  async forgottenSavepoint(_, job, tx) {
    const savepoint = await tx.savepoint();
    savepoint.setState(job.plan.savepointState);
    // The work's own COMMIT would store the row in either state.
    const mayCommit = [STEPS.ownEnding, STEPS.endingBehindConflict].some((step) =>
      job.plan.steps.includes(step),
    );
    const undoneRow = mayCommit ? job.optionalRow : job.forbiddenRow;
    const isKept = job.plan.savepointState === 'commit';
    await savepoint.resource.query(insertOf(isKept ? job.row() : undoneRow()));
  },
  ownSavepoint: (client, job) =>
    client.query(`SAVEPOINT own; ${insertOf(job.forbiddenRow())}; /* tag */ ROLLBACK TO own`),
  ownEnding: (client, job) => job.endItself(client),
  conflict: (client) => client.query(CONFLICT),
  /** The work fails at the conflict, while the statements behind it are still to run. */
  endingBehindConflict: (client, job) =>
    Promise.all([client.query(CONFLICT), job.endItself(client), client.query(insertOf(job.row()))]),
};

const OWN_ENDINGS = [
  'COMMIT',
  'COMMIT; BEGIN',
  'COMMIT AND CHAIN',
  'ROLLBACK',
  'ROLLBACK; BEGIN',
  '/* tag */ ROLLBACK AND CHAIN',
];

/** These need a connection that is not pipelined. */
const STREAMING_STEPS = {
  // pg-cursor never settles a read that fails between its last row and the end of its reply.
  cursor: (client, job) =>
    Promise.race([client.query(new Cursor(insertOf(job.row()))).read(5), sleep(500)]),
  copy: (client, job) =>
    pipe(Readable.from([`${job.row()}\n`]), client.query(copyFrom('COPY items FROM STDIN'))),
};

const LEFT_OPEN = {
  cursor: (client) => client.query(new Cursor(MANY)),
  stream: (client) => client.query(new QueryStream(MANY)),
  copyTo: (client) => client.query(copyTo(`COPY (${MANY}) TO STDOUT`)),
  copyFrom: (client, job) =>
    client.query(copyFrom('COPY items FROM STDIN')).write(`${job.forbiddenRow()}\n`),
};

/** What a holder does with a plain lease. */
const LOANS = {
  async insert(lease, job) {
    const id = job.optionalRow();
    await lease.resource.query(insertOf(id));
    job.acknowledged(id);
  },
  async returnFromCallback(lease, job) {
    const client = lease.resource;
    await new Promise((resolve) => {
      client.query('SELECT 1', () => resolve(lease.returnResource()));
      client.query(`BEGIN; ${insertOf(job.forbiddenRow())}`, ignore);
    });
  },
  async discardWhileRunning(lease, job) {
    const client = lease.resource;
    const queued = job.optionalRow();
    const running = client.query(insertOf(job.forbiddenRow(), 4)).catch(ignore);
    // A pipelined statement is at the server already, and only a cancel of its own can stop it.
    void client.query(insertOf(queued, client.pipeline ? 4 : 0)).catch(ignore);
    // A cancel that was meant for an earlier loan may end the first, and let the second run.
    if (await Promise.race([running, sleep(job.plan.afterMs, true)])) job.forbidden.push(queued);
    lease.discard();
  },
};

function plansFor(pipeline) {
  const oneOf = (table) => fc.constantFrom(...Object.values(table));
  const rarely = (freq, value) =>
    fc.oneof(
      { weight: freq - 1, arbitrary: fc.constant(undefined) },
      { weight: 1, arbitrary: value },
    );
  const plan = fc.record({
    loan: rarely(3, oneOf(LOANS)),
    steps: fc.array(oneOf(pipeline ? STEPS : { ...STEPS, ...STREAMING_STEPS }), { maxLength: 4 }),
    leaveOpen: pipeline ? fc.constant(undefined) : rarely(25, oneOf(LEFT_OPEN)),
    throws: rarely(4, fc.constant(true)),
    lazyBegin: fc.boolean(),
    /** With `attempts` it goes through `withTransaction`. */
    attempts: fc.constantFrom(undefined, 1, 3),
    ownEnding: fc.constantFrom(...OWN_ENDINGS),
    savepointState: fc.constantFrom('commit', 'rollback'),
    harm: rarely(3, fc.constantFrom('abort', 'cancel', 'terminate', 'cancel the commit')),
    afterMs: fc.integer({ min: 0, max: 25 }),
  });
  return fc.sample(plan, { seed: SEED, numRuns: JOBS, unbiased: true });
}

class Job {
  /** Rows that must be stored together, or not at all. */
  rows = new Set();
  required = [];
  forbidden = [];
  outcome = 'rolled back';
  hasBackground = false;
  hasEndedItself = false;
  /** Set when the work has come to its end, and asks for a commit. */
  wantsCommit = false;

  constructor(plan, run) {
    Object.assign(this, { plan, run });
  }

  optionalRow = () => this.run.nextRow++;
  row = () => [...this.rows.add(this.optionalRow())].at(-1);
  forbiddenRow = () => this.forbidden[this.forbidden.push(this.optionalRow()) - 1];
  refused = (id) => this.rows.delete(id) && this.forbidden.push(id);
  acknowledged = (id) => this.required.push(id);
  bareClient = (view) => this.run.clients.get(view.connection);
  endItself(client) {
    this.hasEndedItself = true;
    return client.query(this.plan.ownEnding);
  }
  /** Before a retry. Nothing that the earlier attempt has sent, or may yet send, can be stored. */
  startAgain() {
    this.forbidden.push(...this.rows);
    this.rows = new Set();
    this.hasEndedItself = false;
    this.wantsCommit = false;
  }
  background(work) {
    this.hasBackground = true;
    this.run.background.push(work.catch(ignore));
  }
}

async function work(job, tx, { admin, background }) {
  const { steps, leaveOpen, throws, harm, afterMs } = job.plan;
  const client = tx.resource;
  let pid;
  // Through a pooler, the client's own `processID` is made up.
  if (harm !== undefined && harm !== 'abort') {
    [{ pid }] = (await client.query('SELECT pg_backend_pid() AS pid, $1::int', [0])).rows;
  }
  const later = (verb, ms) =>
    background.push(sleep(ms).then(() => admin.query(`SELECT pg_${verb}_backend(${pid})`)));
  if (harm === 'cancel' || harm === 'terminate') later(harm, afterMs);
  if (harm === 'cancel the commit') await client.query('SET LOCAL commit_delay = 60000');
  for (const step of steps) await step(client, job, tx);
  leaveOpen?.(client, job);
  if (harm === 'cancel the commit' && !throws) later('cancel', afterMs);
  job.wantsCommit = !throws;
}

async function runTransaction(job, run) {
  const { harm, afterMs, lazyBegin, attempts } = job.plan;
  const signal = harm === 'abort' ? AbortSignal.timeout(afterMs * 4) : undefined;
  const options = { signal, discardOnAbort: true, lazyBegin };
  const attempt = async (tx) => {
    job.startAgain();
    await work(job, tx, run);
    tx.setState(job.wantsCommit ? 'commit' : 'rollback');
  };
  try {
    if (attempts === undefined) {
      await using tx = await transaction(run.pool, options);
      await attempt(tx);
    } else {
      await withTransaction(run.pool, attempt, { ...options, attempts });
    }
  } catch (error) {
    if (error instanceof CommitUnknownError) job.outcome = 'unknown';
    throw error;
  }
  if (job.wantsCommit) job.outcome = 'committed';
}

async function runJob(job, run) {
  if (job.plan.loan === undefined) return runTransaction(job, run);
  using lease = await run.pool.acquire();
  await job.plan.loan(lease, job);
}

function verdictOn(job, stored) {
  const { rows, required, forbidden, outcome, plan } = job;
  const count = [...rows].filter((id) => stored.has(id)).length;
  const allowed = { committed: [rows.size], 'rolled back': [0], unknown: [0, rows.size] }[outcome];
  // No rollback of ours can undo what follows the work's own ending. But a commit must not claim to.
  const claimsRollback =
    outcome === 'rolled back' && job.wantsCommit && job.error.name !== 'TimeoutError';
  if (job.hasEndedItself && outcome !== 'committed' && !claimsRollback) allowed.push(count);
  const what = plan.loan?.name ?? plan.steps.map(({ name }) => name).join(', ');
  if (!allowed.includes(count)) return `${what}: ${outcome}, with ${count} of ${rows.size} rows`;
  if (required.some((id) => !stored.has(id))) return `${what}: an acknowledged row is lost`;
  return forbidden.some((id) => stored.has(id)) ? `${what}: a row that failed is stored` : [];
}

/** Runs the jobs against `url`, which leads to `database` directly or through a pooler. */
export async function stress(database, { url = database.url, pipeline = false }) {
  // With these, a cancel that comes during a commit is reported after its tag.
  await database.column(`ALTER DATABASE postgres SET log_min_duration_statement = 30;
    ALTER DATABASE postgres SET commit_siblings = 0`);
  const admin = new pg.Pool({ ...database.login, max: 4 });
  const connection = { connectionString: url, ...(pipeline && { pipeline }) };
  const pool = postgresPool(connection, { maxSize: 8 });
  const run = { pool, admin, nextRow: 0, background: [], clients: new WeakMap() };
  pool.on('create', ({ resource }) => run.clients.set(resource.connection, resource));
  const jobs = plansFor(pipeline).map((plan) => new Job(plan, run));
  const queue = jobs.values();
  const caller = async () => {
    for (const job of queue) await runJob(job, run).catch((error) => (job.error = error));
  };
  await Promise.all(Array.from({ length: CALLERS }, caller));
  await Promise.all(run.background as Promise<unknown>[]);
  await admin.end();
  const seed = `SEED=${SEED}`;
  expect(await pool.close(), seed).toEqual({ forced: 0 });

  // A pooler keeps idle backends of its own. A backend that has been cancelled takes a moment to go.
  const left = async () =>
    (await database.states()).filter((state) => url === database.url || state !== 'idle');
  await expect.poll(left, { timeout: 1500, message: seed }).toEqual([]);
  const stored = new Set(await database.items());
  expect(
    jobs.flatMap((job) => verdictOn(job, stored)),
    seed,
  ).toEqual([]);
  expect(
    jobs.filter(({ error }) => error instanceof TypeError && !/open already/.test(error.message)),
    seed,
  ).toEqual([]);
  expect(jobs.filter(({ outcome }) => outcome === 'committed').length, seed).toBeGreaterThan(
    JOBS / 10,
  );
}
