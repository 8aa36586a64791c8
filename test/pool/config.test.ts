import { ResourcePool } from 'foundation-utils';
import { expect, test, vi } from 'vitest';
import { poolWith, tick, useVirtualClock, warm, watch } from '../support/pool.js';

useVirtualClock();

const create = () => ({});
const DURATIONS = [
  'acquireTimeoutMs',
  'createTimeoutMs',
  'destroyTimeoutMs',
  'validateTimeoutMs',
  'validateAfterIdleMs',
  'maxIdleMs',
  'healthCheckIntervalMs',
  'maxLifetimeMs',
  'leakThresholdMs',
];
const LIMITS = ['maxUses', 'createAttempts', 'maxConcurrentCreates', 'maxWaiting'];

function failure(config, factory = create) {
  try {
    new ResourcePool(config, factory);
  } catch (error) {
    return `${error.name}: ${error.message}`;
  }
  return 'no error';
}

test.each([...DURATIONS, ...LIMITS, 'maxSize', 'minSize'])('a bad %s is named', (name) => {
  for (const value of ['5', null, 5n]) {
    expect(failure({ [name]: value })).toMatch(`TypeError: ${name} must be`);
  }
  for (const value of [-1, NaN]) {
    expect(failure({ [name]: value })).toMatch(`RangeError: ${name} must be`);
  }
});

test.each([
  [{ maxSize: 0 }, 'RangeError: maxSize'],
  [{ maxSize: 1.5 }, 'RangeError: maxSize'],
  [{ maxSize: Infinity }, 'RangeError: maxSize'],
  [{ maxUses: 0 }, 'RangeError: maxUses'],
  [{ healthCheckIntervalMs: 0 }, 'RangeError: healthCheckIntervalMs'],
  [{ minSize: 3, maxSize: 2 }, 'RangeError: minSize (3) must not be above maxSize (2)'],
  [{ name: 3 }, 'TypeError: name must be a string'],
  [{ discardOnError: 'yes' }, 'TypeError: discardOnError must be a boolean or a function'],
  [{ retryCreate: false }, 'TypeError: retryCreate must be a function'],
  [{ fifo: 1 }, 'TypeError: fifo must be a boolean'],
  [{ max: 3 }, 'TypeError: Unknown option "max"'],
  [undefined, 'TypeError: the pool config must be an object'],
])('the config %o is refused', (config, message) => {
  expect(failure(config)).toMatch(message);
});

test.each([
  [null, 'the factory must be'],
  ['create', 'the factory must be'],
  [{}, 'create must be a function'],
  [{ create, destroy: 1 }, 'destroy must be a function'],
  [{ create, validate: true }, 'validate must be a function'],
  [{ create, reset: null }, 'reset must be a function'],
])('the factory %o is refused', (factory, message) => {
  expect(failure({}, factory)).toMatch(`TypeError: ${message}`);
});

test('Infinity means never, and sets no timer', async () => {
  const config = Object.fromEntries([...DURATIONS, ...LIMITS].map((name) => [name, Infinity]));
  const { pool } = poolWith({ ...config, maxSize: 1 }, { create: 'resolves', validate: 'hangs' });
  await warm(pool, 1);
  await pool.acquire();
  void pool.acquire();
  await tick();
  expect(vi.getTimerCount()).toBe(0);
});

test('an undefined option takes its default: a minimum of 1 and a maximum of 10', async () => {
  const pool = new ResourcePool({ maxSize: undefined }, create);
  await pool.ready();
  expect(pool.stats()).toMatchObject({ maxSize: 10, minSize: 1, totalResources: 1 });
});

test('hooks are called as methods of the factory', async () => {
  class Factory {
    #log = [];
    log = () => this.#log;
    create() {
      this.#log.push('create');
    }
    validate() {
      this.#log.push('validate');
    }
    reset() {
      this.#log.push('reset');
    }
    destroy() {
      this.#log.push('destroy');
    }
  }
  const factory = new Factory();
  const pool = new ResourcePool({}, factory);
  await warm(pool);
  await warm(pool);
  await pool.close();
  expect(factory.log()).toEqual(['create', 'reset', 'validate', 'reset', 'destroy']);
});

test.each([Symbol.dispose, Symbol.asyncDispose])('destroy defaults to %s', async (method) => {
  const dispose = vi.fn();
  const pool = new ResourcePool({}, () => ({ [method]: dispose }));
  await pool.ready();
  await pool.close();
  expect(dispose).toHaveBeenCalledOnce();
});

test('a bad argument to a method that returns a promise is a rejection', async () => {
  const { pool, backend } = poolWith();
  await expect(pool.acquire({ timeout: 5 })).rejects.toThrow('Unknown option "timeout"');
  await expect(pool.acquire({ timeoutMs: -1 })).rejects.toThrow(RangeError);
  await expect(pool.acquire({ priority: NaN })).rejects.toThrow('priority');
  await expect(pool.acquire({ signal: {} })).rejects.toThrow('signal must be an AbortSignal');
  await expect(pool.acquire(5)).rejects.toThrow('options must be an object');
  await expect(pool.tryAcquire({ timeoutMs: '1' })).rejects.toThrow(TypeError);
  await expect(pool.ready({ nope: 1 })).rejects.toThrow('nope');
  await expect(pool.use()).rejects.toThrow('work must be a function');
  await expect(pool.close({ timeoutMs: -1 })).rejects.toThrow('timeoutMs');
  await expect(pool.close({ force: true })).rejects.toThrow('force');
  expect(() => pool.withHealthChecker()).toThrow('check must be a function');
  expect(backend.calls.create).toBe(0);
  expect((await pool.acquire()).resource.id).toBe(1);
});

test('the name is in the message of every error', async () => {
  const config = { name: 'orders', maxSize: 1, maxWaiting: 1, createAttempts: 1 };
  const { pool, errors } = poolWith(
    { ...config, createTimeoutMs: 5 },
    { create: ['hangs', 'succeeds'] },
  );
  const calls = [watch(pool.acquire())];
  void watch(pool.acquire());
  calls.push(watch(pool.acquire()));
  await tick(1000);
  const lease = await pool.acquire();
  calls.push(watch(pool.acquire({ timeoutMs: 5 })));
  await tick(5);
  calls.push(watch(pool.acquire()));
  void pool.close({ timeoutMs: 5 });
  calls.push(watch(pool.acquire()));
  await tick(5);
  calls.push(watch(Promise.resolve().then(() => lease.takeOwnership())));
  await tick();
  const all = [...errors, ...calls.map(({ error }) => error)];
  const kinds = ['HookTimeout', 'ResourceCreate', 'QueueFull', 'AcquireTimeout'];
  expect(all.map(({ name }) => name)).toEqual(
    [...kinds, ...Array(3).fill('PoolClosed')].map((kind) => `${kind}Error`),
  );
  for (const { message, stack } of all) {
    expect(message).toMatch(/^Pool "orders": /);
    expect(stack).toContain(message);
  }
});

test.each([0, '', null, { rows: [] }])('a validate that gives %o passes', async (answer) => {
  const { pool } = poolWith();
  await warm(pool.withHealthChecker(async () => answer));
  expect((await pool.acquire()).resource.id).toBe(1);
});
