// How a pool finds out that a resource has died.

import { runInNewContext } from 'node:vm';
import { ResourcePool } from 'foundation-utils';
import { describe, expect, test } from 'vitest';
import { poolWith, tick, useVirtualClock, warm, watch } from '../support/pool.js';

useVirtualClock();

const broken = new Error('The connection is closed');
const fail = () => {
  throw broken;
};

describe.each([
  ['use', (pool, work) => pool.use(work)],
  ['use with async work', (pool, work) => pool.use(async (resource) => work(resource))],
  ['withScope', async (pool, work) => (await pool.acquire()).withScope(work)],
  [
    'withScope with async work',
    async (pool, work) => (await pool.acquire()).withScope(async (resource) => work(resource)),
  ],
])('in %s', (_, run) => {
  async function keepsAfterThrow(config, factory) {
    const pool = new ResourcePool({ minSize: 0, ...config }, factory);
    await expect(run(pool, fail)).rejects.toBe(broken);
    await tick();
    return pool.stats().totalResources === 1;
  }

  test('a dead resource costs one call', async () => {
    const { pool, reasons } = poolWith();
    const outcomes = [];
    for (let call = 0; call < 3; call++) {
      outcomes.push(await run(pool, ({ id }) => (id === 1 ? fail() : id)).catch(() => 'failed'));
    }
    expect([outcomes, reasons]).toEqual([['failed', 2, 2], ['discarded']]);
  });

  const create = () => ({});
  const destroy = () => {};

  test.each([
    ['a destroy hook', false, {}, { create, destroy }],
    ['a disposable', false, {}, () => ({ [Symbol.dispose]: destroy })],
    ['an async disposable', false, {}, () => ({ [Symbol.asyncDispose]: async () => {} })],
    ['nothing to destroy', true, {}, create],
    ['a resource that is null', true, {}, () => null],
    ['validate', true, {}, { create, destroy, validate: () => true }],
    ['reset', true, {}, { create, destroy, reset: () => {} }],
    ['discardOnError: false', true, { discardOnError: false }, { create, destroy }],
    ['discardOnError: true', false, { discardOnError: true }, { create, validate: () => true }],
    ['a predicate that matches', false, { discardOnError: (error) => error === broken }, create],
    ['one that does not', true, { discardOnError: () => false }, { create, destroy }],
  ])('with %s, whether a throw keeps the resource is %s', async (_name, keeps, config, factory) => {
    expect(await keepsAfterThrow(config, factory)).toBe(keeps);
  });

  test('a health checker that is added later counts as a check', async () => {
    const { pool, reasons } = poolWith({ validateAfterIdleMs: Infinity });
    pool.withHealthChecker(() => false);
    await expect(run(pool, fail)).rejects.toBe(broken);
    expect([await run(pool, ({ id }) => id), reasons]).toEqual([2, ['validate']]);
  });

  test.each([
    ['throws', () => JSON.parse('{'), SyntaxError],
    ['is async', async () => JSON.parse('{'), TypeError],
  ])('a predicate that %s is reported, and the resource goes', async (_name, predicate, Kind) => {
    const { pool, reasons, errors } = poolWith({ discardOnError: predicate });
    await expect(run(pool, fail)).rejects.toBe(broken);
    expect([reasons, errors]).toEqual([['discarded'], [expect.any(Kind)]]);
  });

  test('work that succeeds renews the grace', async () => {
    const { pool, backend } = poolWith({ validateAfterIdleMs: 100 }, { validate: 'succeeds' });
    for (let call = 0; call < 30; call++) await run(pool, () => {}).then(() => tick(10));
    expect(backend.calls.validate).toBe(0);
  });
});

test('a throw spares the next holder of a lease that the work has already ended', async () => {
  const { pool, reasons } = poolWith({ maxSize: 1 });
  const lease = await pool.acquire();
  const next = pool.acquire();
  expect(() => lease.withScope(() => fail(lease.returnResource()))).toThrow(broken);
  (await next).returnResource();
  expect(reasons).toEqual([]);
});

test('a throw costs only its own resource, even if others are equal to it', async () => {
  const pool = new ResourcePool({ minSize: 0, discardOnError: true }, () => 'token');
  await warm(pool, 3);
  await expect(pool.use(fail)).rejects.toBe(broken);
  expect(pool.stats().totalResources).toBe(2);
});

describe('the grace of validateAfterIdleMs', () => {
  test.each([
    ['idle between loans', 1],
    ['passed straight from one caller to the next', 2],
  ])('is not renewed by a plain lease, on a resource that is %s', async (_, callers) => {
    const config = { maxSize: 1, validateAfterIdleMs: 100 };
    const { pool, backend } = poolWith(config, { validate: 'succeeds' });
    const borrow = async () => {
      while (performance.now() < 350) {
        using _lease = await pool.acquire();
        await new Promise((resolve) => setTimeout(resolve, 10));
      }
    };
    for (let caller = 0; caller < callers; caller++) void borrow();
    await tick(400);
    expect(backend.calls.validate).toBe(3);
  });

  test('is renewed by a health check', async () => {
    const { pool, backend } = poolWith({ validateAfterIdleMs: 100 }, { validate: 'succeeds' });
    await warm(pool);
    await tick(90);
    await pool.healthCheck();
    await tick(90);
    await warm(pool);
    expect(backend.calls.validate).toBe(1);
  });

  test.each([
    [999, 1],
    [1000, 2],
  ])('with its default, after %i ms a first loan gets resource %i', async (idleMs, id) => {
    const { pool } = poolWith({ minSize: 1 }, { validate: 'refuses' });
    await tick(idleMs);
    expect((await pool.acquire()).resource.id).toBe(id);
  });
});

describe('invalidate', () => {
  test.each([
    ['an error', broken, 1],
    ['an error from another realm', runInNewContext('new Error("far")'), 1],
    ['an exit code', 1, 0],
    ['nothing', undefined, 0],
  ])('with %s destroys the resource, and reports only an error', async (_, given, reports) => {
    const { pool, backend, reasons } = poolWith();
    const seen = [];
    pool.on('error', (error, source) => seen.push([error, { ...source }]));
    await warm(pool);
    const [resource] = backend.resources;
    resource.invalidate(given);
    expect([reasons, seen]).toEqual([['invalidated'], Array(reports).fill([given, { resource }])]);
  });

  test('reports an error that comes after the exit', async () => {
    const { pool, errors } = poolWith();
    const { invalidate } = (await pool.acquire()).resource;
    invalidate(1);
    invalidate(broken);
    expect(errors).toEqual([broken]);
  });

  test.each([
    ['throws it too', fail],
    ['goes on', () => ({})],
  ])('in a create that %s reports the error once, as the cause', async (_, finish) => {
    const create = ({ invalidate }) => finish(invalidate(broken));
    const pool = new ResourcePool({ minSize: 0, createAttempts: 1 }, create);
    const errors = [];
    pool.on('error', (error) => errors.push(error));
    const caller = watch(pool.acquire());
    await tick();
    expect([caller.error.cause, errors]).toEqual([broken, [broken]]);
  });
});
