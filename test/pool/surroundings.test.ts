import { AsyncLocalStorage } from 'node:async_hooks';
import { inspect } from 'node:util';
import { buildSync } from 'esbuild';
import { ResourcePool } from 'foundation-utils';
import { expect, test, vi } from 'vitest';
import { internalsOf } from '../../src/pool/internals.js';
import { tick, useVirtualClock, warm } from '../support/pool.js';
import { runModule } from '../support/program.js';

useVirtualClock();

test('a pool and a lease print their state, and not the resource or the factory', async () => {
  const factory = { password: 'secret', create: () => ({ password: 'secret' }) };
  const pool = new ResourcePool({ name: 'orders', maxSize: 2 }, factory);
  const lease = await pool.acquire();
  const print = (value) => inspect(value, { depth: 9, showHidden: true, breakLength: Infinity });
  expect(print(lease)).toBe("Lease { status: 'open', pool: 'orders' }");
  expect(print(pool)).toMatch(/^ResourcePool {\s+name: 'orders',\s+isClosed: false,/);
  expect(print(pool)).toContain('activeResources: 1');
  expect(print(pool)).not.toContain('secret');
  lease.returnResource();
  await pool.close();
  expect(print(lease)).toContain("status: 'cleaned up'");
  expect(print(pool)).toContain('isClosed: true');
});

test('a pool with no name prints none, and a proxy of one prints without throwing', async () => {
  const pool = new ResourcePool({}, () => 1);
  expect(inspect(pool)).not.toContain('name');
  expect(inspect(await pool.acquire())).toBe("Lease { status: 'open' }");
  expect(inspect(new Proxy(pool, {}))).toContain('ResourcePool');
});

test('a pool from a second copy is accepted, unless that is of another version', async () => {
  vi.resetModules();
  const second = await import('foundation-utils');
  expect(internalsOf(new second.ResourcePool({ maxSize: 7 }, () => 1)).settings.maxSize).toBe(7);
  vi.resetModules();
  vi.doMock('../../src/core/version.js', () => ({ VERSION: '0.0.1' }));
  const older = await import('foundation-utils');
  vi.doUnmock('../../src/core/version.js');
  expect(() => internalsOf(new older.ResourcePool({}, () => 1))).toThrow(/two copies.*npm ls/);
  for (const other of [{}, undefined, new Proxy(new ResourcePool({}, () => 1), {})]) {
    expect(() => internalsOf(other)).toThrow('pool must be a ResourcePool');
  }
});

test("a hook or listener that calls enterWith changes no other's context", async () => {
  const storage = new AsyncLocalStorage();
  const seen = {};
  const meddle = (name) => () => {
    (seen[name] ??= new Set()).add(storage.getStore());
    storage.enterWith(name);
  };
  const hooks = ['create', 'validate', 'reset', 'destroy'];
  const factory = Object.fromEntries(hooks.map((hook) => [hook, meddle(hook)]));
  const config = { minSize: 0, maxIdleMs: 100, leakThresholdMs: 5, healthCheckIntervalMs: 30 };
  const pool = storage.run('own', () => new ResourcePool(config, factory));
  const events = ['create', 'acquire', 'acquire', 'release', 'destroy', 'leak'];
  for (const event of events) pool.on(event, meddle(`on ${event}`));
  await storage.run('caller', async () => {
    await warm(pool, 2);
    await pool.use(() => tick(10));
    await tick(200);
    await warm(pool);
    expect(storage.getStore()).toBe('caller');
  });
  const names = [...hooks, ...events.map((event) => `on ${event}`)];
  expect(seen).toEqual(Object.fromEntries(names.map((name) => [name, new Set(['own'])])));
});

test.each(['acquire', 'tryAcquire'])(
  'in a minified bundle, a leak by %s starts at its caller',
  async (method) => {
    vi.useRealTimers();
    const contents = `import { ResourcePool } from './dist/entries/index.js';
    const pool = new ResourcePool({ maxSize: 1, leakThresholdMs: 1e6 }, () => 1);
    const lease = await { hoarder: () => pool.${method}() }.hoarder();
    const { holders } = await pool.acquire({ timeoutMs: 0 }).catch((error) => error);
    console.log(holders[0].stack.split('\\n')[0], lease, pool.constructor.name);`;
    const options = { bundle: true, minify: true, write: false, format: 'esm' } as const;
    const [bundle] = buildSync({ stdin: { contents, resolveDir: '.' }, ...options }).outputFiles;
    const { output } = await runModule(bundle.text);
    expect(output).toMatch(/^at \S*hoarder .* Lease { status: 'open' } ResourcePool$/);
  },
);
