import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';

/** What an example that uses PostgreSQL says about its server. */
const SERVER_NOTICE = /^(Using (the )?PostgreSQL|It cannot run as root).*\n/gm;

/** The lines that an example prints. It must end by itself, with no error and no warning. */
async function linesOf(example: string): Promise<string[]> {
  const args = ['--import', 'tsx', `docs/examples/${example}`];
  const { stdout, stderr } = await promisify(execFile)(process.execPath, args, { timeout: 50_000 });
  expect(stderr.replace(SERVER_NOTICE, '')).toBe('');
  return stdout.trim().split('\n');
}

it('the worker pool answers on after a crash and a runaway job, and ends every thread', async () => {
  expect(await linesOf('worker-pool.ts')).toEqual([
    'Primes below 10: 4',
    'Primes below 100: 25',
    'Primes below 1000: 168',
    'Primes below 10000: 1229',
    'A thread crashed: RangeError: The limit is negative',
    'Primes below -1: RangeError',
    // A TimeoutError if the signal fires while a thread is still starting.
    expect.stringMatching(/^Primes below Infinity: (Abort|Timeout)Error$/),
    'Primes below 100000: 9592',
    expect.stringMatching(/^Threads started: ([2-4]), ended: \1$/),
  ]);
});

it("the metrics example exports a pool's stats and events under the conventions' names", async () => {
  const pool = '"db.client.connection.pool.name":"sessions"';
  expect((await linesOf('otel-metrics.ts')).sort()).toEqual([
    `app.pool.destroyed [{connection}] {${pool},"reason":"discarded"} 1`,
    `app.pool.destroyed [{connection}] {${pool},"reason":"reset"} 1`,
    `app.pool.errors [{error}] {${pool}} 1`,
    `db.client.connection.count [{connection}] {${pool},"db.client.connection.state":"idle"} 0`,
    `db.client.connection.count [{connection}] {${pool},"db.client.connection.state":"used"} 2`,
    `db.client.connection.create_time [s] {${pool}} 4 samples`,
    `db.client.connection.max [{connection}] {${pool}} 2`,
    `db.client.connection.pending_requests [{request}] {${pool}} 0`,
    `db.client.connection.timeouts [{timeout}] {${pool}} 1`,
    `db.client.connection.use_time [s] {${pool}} 2 samples`,
    `db.client.connection.wait_time [s] {${pool}} 4 samples`,
  ]);
});

it('Kysely on Pool loses only the transactions whose connections are killed', async () => {
  const outcomes = [1, 2, 3, 4, 5, 6].map(
    (id) => `Order ${id}: ${id % 3 ? 'paid' : 'lost its connection'}`,
  );
  expect(await linesOf('kysely.ts')).toEqual([
    ...outcomes,
    'In orders: 1, 2, 4, 5',
    'In payments: 1, 2, 4, 5',
    'Connections left open: 0',
  ]);
});

it("200 tenants' pools are all served, and the server never counts more than their limit", async () => {
  expect(await linesOf('tenants.ts')).toEqual([
    'Queries answered for 200 tenants: 2000',
    expect.stringMatching(/^Most connections open at once: ([2-9]|1\d|20)$/),
    'Connections left open: 0',
  ]);
});
