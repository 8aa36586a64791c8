import { format } from 'node:util';
import { ResourcePool } from 'foundation-utils';
import { expect, test, vi } from 'vitest';
import { internalsOf } from '../../src/pool/internals.js';
import { poolWith, tick, useVirtualClock, warm, watch } from '../support/pool.js';

useVirtualClock();

test('events tell the life of a resource', async () => {
  const { pool, backend } = poolWith({}, { create: 'slow' });
  const log = [];
  for (const event of ['create', 'acquire', 'release', 'destroy']) {
    pool.on(event, (payload) => log.push([event, payload]));
  }
  await tick(1000);
  void pool.use(() => {});
  await tick(50);
  (await pool.acquire()).discard();
  const [resource] = backend.resources;
  expect(log).toEqual([
    ['create', { resource, tookMs: 50 }],
    ['acquire', { resource, waitedMs: 50 }],
    ['release', { resource, heldMs: 0 }],
    ['acquire', { resource, waitedMs: 0 }],
    ['release', { resource, heldMs: 0 }],
    ['destroy', { resource, reason: 'discarded' }],
  ]);
});

test('heldMs is the length of each loan, or of its part since the event has had a listener', async () => {
  const { pool } = poolWith({ maxSize: 1 });
  const first = await pool.acquire();
  const next = pool.acquire();
  await tick(20);
  const held = [];
  pool.on('release', ({ heldMs }) => held.push(heldMs));
  await tick(30);
  first.returnResource();
  await tick(70);
  (await next).takeOwnership();
  expect(held).toEqual([30, 70]);
});

test('tookMs leaves out the wait for other creates, and is given for a late resource', async () => {
  const config = { maxConcurrentCreates: 1, createTimeoutMs: 100 };
  const { pool } = poolWith(config, { create: [30, 40, 150] });
  const took = [];
  pool.on('create', ({ tookMs }) => took.push(tookMs));
  for (let count = 0; count < 3; count++) void watch(pool.acquire({ timeoutMs: 170 }));
  await tick(250);
  expect(took).toEqual([30, 40, 150]);
});

test('a listener that is added during a wait gets the whole of that wait', async () => {
  const { pool } = poolWith({ acquireTimeoutMs: Infinity }, { create: 'slow' });
  await tick(1000);
  void pool.acquire();
  await tick(20);
  const waits = [];
  pool.on('acquire', ({ waitedMs }) => waits.push(waitedMs));
  await tick(30);
  expect(waits).toEqual([50]);
});

test('the guard that on returns ends one subscription', async () => {
  const { pool } = poolWith();
  const listener = vi.fn();
  pool.on('acquire', listener);
  {
    using _second = pool.on('acquire', listener);
    await warm(pool);
  }
  await warm(pool);
  expect(listener).toHaveBeenCalledTimes(3);
});

test('a listener that throws or rejects harms nothing, and is reported', async () => {
  const { pool, errors } = poolWith();
  pool.on('error', () => Promise.reject(new Error('ignored')));
  for (const event of ['create', 'acquire', 'release', 'destroy']) {
    pool.on(event, () => {
      throw event;
    });
  }
  pool.on('acquire', () => Promise.reject('later'));
  await warm(pool);
  expect(await pool.close()).toEqual({ forced: 0 });
  expect(new Set(errors)).toEqual(new Set(['create', 'acquire', 'later', 'release', 'destroy']));
});

test.each(['throws', 'rejects', 'hangs'])(
  'a hook that %s is named beside its error',
  async (how) => {
    const behaviours = {
      create: [how, 'succeeds'],
      validate: how,
      reset: ['succeeds', how],
      destroy: [how, 'succeeds'],
    };
    const { pool, backend } = poolWith({ createTimeoutMs: 10, maxSize: 1 }, behaviours);
    const sources = [];
    pool.on('error', (_error, source) => sources.push(source));
    void pool.use(() => {}).then(() => pool.use(() => {}));
    await tick(20_000);
    const [first, second] = backend.resources;
    expect(sources).toStrictEqual([
      { hook: 'create' },
      { hook: 'validate', resource: first },
      { hook: 'destroy', resource: first },
      { hook: 'reset', resource: second },
    ]);
  },
);

test('an error from outside a hook has only its resource, if there is one', async () => {
  const { pool } = poolWith({ leakThresholdMs: 5 });
  const heard = [];
  pool.on('error', (...args) => heard.push(args));
  pool.on('acquire', (...args) => Promise.reject(args.length));
  pool.on('leak', () => Promise.reject('leak'));
  const { resource } = await pool.acquire();
  await tick(5);
  internalsOf(pool).reportError('reported', resource);
  expect(heard).toStrictEqual([
    [1, { resource }],
    ['leak', {}],
    ['reported', { resource }],
  ]);
});

test('console.error as an error listener prints the hook, and not the resource', async () => {
  const create = () => ({ password: 'hunter2' });
  const pool = new ResourcePool(
    { minSize: 0 },
    { create, destroy: () => Promise.reject('failed') },
  );
  const printed = [];
  pool.on('error', (...args) => printed.push(format(...args)));
  (await pool.acquire()).discard();
  await pool.close();
  expect(printed).toEqual(["failed { hook: 'destroy' }"]);
});

test('an unknown event or a missing listener is refused', () => {
  const { pool } = poolWith();
  expect(() => pool.on('toString', () => {})).toThrow(/Unknown event "toString".*create, acquire/);
  expect(() => pool.on('create')).toThrow('listener must be a function');
});

test('a lease held too long is reported once, is named by timeouts, and is not reclaimed', async () => {
  const { pool, backend } = poolWith({ maxSize: 1, leakThresholdMs: 100 });
  const leaks = [];
  pool.on('leak', (leak) => leaks.push(leak));
  const brief = await pool.acquire();
  const hoarder = () => pool.acquire();
  const hoarded = watch(hoarder());
  await tick(99);
  brief.returnResource();
  const caller = watch(pool.acquire({ timeoutMs: 500 }));
  await tick(1000);
  const stack = expect.stringContaining('hoarder');
  expect(leaks).toEqual([{ stack, heldMs: 100 }]);
  expect(caller.error.holders).toEqual([{ stack, heldMs: 500 }]);
  expect(backend.live).toEqual([hoarded.value.resource]);
});
