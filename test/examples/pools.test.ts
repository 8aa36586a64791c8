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

it("the metrics example exports a pool's stats and events", async () => {
  expect((await linesOf('otel-metrics.ts')).sort()).toEqual([
    'pool.destroyed {"pool.name":"sessions","reason":"discarded"} 1',
    'pool.destroyed {"pool.name":"sessions","reason":"reset"} 1',
    'pool.errors {"pool.name":"sessions"} 1',
    'pool.limit {"pool.name":"sessions"} 2',
    'pool.resources {"pool.name":"sessions","state":"idle"} 0',
    'pool.resources {"pool.name":"sessions","state":"lent"} 2',
    'pool.timeouts {"pool.name":"sessions"} 1',
    'pool.wait_time {"pool.name":"sessions"} 4 samples',
    'pool.waiting {"pool.name":"sessions"} 0',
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
