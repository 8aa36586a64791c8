// When a pool tries a failed create again, and how long its callers wait for that.

import { ResourceCreateError } from 'foundation-utils';
import { describe, expect, test } from 'vitest';
import { poolWith, tick, useVirtualClock, watch } from '../support/pool.js';

useVirtualClock();

const calls = (pool, count) => Array.from({ length: count }, () => watch(pool.use(() => {})));
const states = (callers) => [...new Set(callers.map(({ state }) => state))];

describe('an outage', () => {
  /** A pool that has worked, and whose one resource has just died with its server. */
  async function afterCrash(config = {}) {
    const made = poolWith(config, { create: ['succeeds', 'rejects'] });
    (await made.pool.acquire()).discard();
    return made;
  }

  test.each([600, 4900])('of %i ms fails no caller of a pool that has worked', async (downMs) => {
    const { pool, backend } = await afterCrash({ minSize: 1 });
    const callers = calls(pool, 50);
    await tick(downMs);
    backend.heal();
    await tick(1000);
    expect(states(callers)).toEqual(['resolved']);
  });

  test('that lasts fails them after 5 s, and later callers soon', async () => {
    const { pool } = await afterCrash({ minSize: 1 });
    const callers = calls(pool, 50);
    await tick(4999);
    expect(states(callers)).toEqual(['pending']);
    await tick(1001);
    expect(callers[49].error).toBeInstanceOf(ResourceCreateError);
    await tick(120_000);
    const later = calls(pool, 1);
    await tick(250);
    expect(states(later)).toEqual(['rejected']);
  });

  test('is waited out again after a recovery', async () => {
    const { pool, backend } = await afterCrash();
    calls(pool, 1);
    await tick(6000);
    backend.heal();
    const recovered = pool.acquire();
    await tick(250);
    backend.behaviours.create = 'rejects';
    (await recovered).discard();
    const callers = calls(pool, 1);
    await tick(4999);
    expect(states(callers)).toEqual(['pending']);
  });

  test('fails them after createAttempts, if that is given', async () => {
    const callers = calls((await afterCrash({ createAttempts: 3 })).pool, 50);
    await tick(120);
    expect(states(callers)).toEqual(['rejected']);
  });

  test.each(['acquire', 'ready'])('does not make %s sit out a long delay', async (method) => {
    const { pool, backend } = poolWith({ minSize: 1 }, { create: 'rejects' });
    await tick(100_000);
    while (performance.now() - backend.createTimes.at(-1) > 100) await tick(100);
    backend.heal();
    const caller = watch(pool[method]());
    await tick(1000);
    expect(caller.state).toBe('resolved');
  });
});

describe('retryCreate', () => {
  const never = { retryCreate: () => false };

  test('gets each error, and the count of failures in a row', async () => {
    const seen = [];
    const retryCreate = (...args) => void seen.push(args);
    const { pool, errors } = poolWith({ retryCreate }, { create: 'rejects' });
    calls(pool, 1);
    await tick(1000);
    expect(seen).toEqual(errors.map((error, index) => [error, index + 1]));
    expect(seen).toHaveLength(3);
  });

  test('false rejects the waiters now, and nothing is tried until another comes', async () => {
    const { pool, backend } = poolWith({ minSize: 1, ...never }, { create: 'rejects' });
    const first = [watch(pool.ready()), ...calls(pool, 1)];
    await tick();
    for (const { error } of first) expect(error).toBeInstanceOf(ResourceCreateError);
    await tick(3_600_000);
    expect(backend.calls.create).toBe(1);
    const burst = calls(pool, 20);
    await tick();
    expect([states(burst), backend.calls.create]).toEqual([['rejected'], 2]);
    backend.heal();
    const last = calls(pool, 20);
    await tick();
    expect(states(last)).toEqual(['resolved']);
  });

  test('false leaves callers to wait for a live resource, until that goes too', async () => {
    const { pool, backend } = poolWith(never, { create: ['succeeds', 'rejects'] });
    const lease = await pool.acquire();
    const callers = calls(pool, 1);
    await tick(10_000);
    expect(states(callers)).toEqual(['pending']);
    lease.discard();
    await tick();
    expect([callers[0].error.cause.message, backend.calls.create]).toEqual(['create failed', 2]);
  });

  test('false does not turn each caller of a busy pool into a login', async () => {
    const { pool, backend } = poolWith(never, { create: ['succeeds', 'rejects'] });
    await pool.acquire();
    for (let ms = 0; ms < 1000; ms++) await tick(calls(pool, 1).length);
    expect(backend.calls.create).toBeLessThan(10);
  });

  test('false does not let a caller who keeps retrying spin', async () => {
    const { pool, backend } = poolWith(never, { create: 'rejects' });
    void (async () => {
      for (let call = 0; call < 1000; call++) await pool.acquire().catch(() => {});
    })();
    await tick(1000);
    expect(backend.calls.create).toBeLessThan(10);
  });

  test('a number is the delay, however long, and for a new caller too', async () => {
    const retryCreate = (_, attempt) => 3000 * attempt;
    const { pool, backend } = poolWith({ retryCreate }, { create: 'rejects' });
    const callers = calls(pool, 1);
    await tick(9000);
    expect(states(callers)).toEqual(['rejected']);
    calls(pool, 1);
    await tick(9000);
    expect(backend.createTimes).toEqual([0, 3000, 9000, 18_000]);
  });

  test('0 still lets timers run', async () => {
    const config = { retryCreate: () => 0, createAttempts: Infinity };
    const caller = watch(poolWith(config, { create: 'throws' }).pool.acquire({ timeoutMs: 20 }));
    await tick(20);
    expect(caller.error.name).toBe('AcquireTimeoutError');
  });

  test.each([
    ['throws', () => JSON.parse('{'), 'JSON'],
    ['gives a negative number', () => -1, 'the result of retryCreate must be'],
    ['is async', async () => JSON.parse('{'), 'the result of retryCreate must be'],
  ])('one that %s is reported, and the usual backoff applies', async (_, retryCreate, message) => {
    const { pool, errors } = poolWith({ retryCreate }, { create: ['rejects', 'succeeds'] });
    const callers = calls(pool, 1);
    await tick(40);
    expect(states(callers)).toEqual(['resolved']);
    expect(errors.map(String)).toEqual([expect.stringContaining(message), 'Error: create failed']);
  });
});
