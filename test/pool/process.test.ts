import { expect, test } from 'vitest';
import { runModule } from '../support/program.js';

const IMPORT = `import { ResourcePool } from 'foundation-utils';`;

test('an idle pool lets the process exit, whatever it has scheduled', async () => {
  const result = await runModule(`${IMPORT}
    const config = { maxSize: 1, maxLifetimeMs: 3e6, leakThresholdMs: 3e6 };
    const pool = new ResourcePool(config, { create: async () => 1, validate: async () => true });
    await Promise.all([pool.use(() => {}), pool.use(() => {})]);
    await pool.acquire();
    new ResourcePool({}, () => Promise.reject(new Error('retried for ever')));
    new ResourcePool({}, () => new Promise(() => {}));
    console.log('done');`);
  expect(result).toEqual({ code: 0, output: 'done' });
});

test('whoever waits for the pool keeps the process alive', async () => {
  const result = await runModule(`${IMPORT}
    const hang = () => new Promise(() => {});
    const config = { createTimeoutMs: 5, validateTimeoutMs: 5, acquireTimeoutMs: Infinity };
    const name = (error) => error.name;
    console.log(await new ResourcePool(config, hang).acquire().catch(name));
    console.log(await new ResourcePool(config, hang).ready().catch(name));
    const pool = new ResourcePool({ ...config, maxSize: 1 }, { create: () => 1, validate: hang });
    await pool.ready();
    console.log(await pool.healthCheck());
    await pool.acquire();
    console.log(await pool.acquire({ timeoutMs: 5 }).catch(name));
    console.log((await pool.close({ timeoutMs: 5 })).forced);`);
  const output = 'ResourceCreateError\nResourceCreateError\n1\nAcquireTimeoutError\n1';
  expect(result).toEqual({ code: 0, output });
});

test('so does a caller who waits for a hook of another pool in its group', async () => {
  const result = await runModule(`import { PoolGroup, ResourcePool } from 'foundation-utils';
    const group = new PoolGroup({ maxSize: 1 });
    const config = { group, destroyTimeoutMs: 5, acquireTimeoutMs: Infinity };
    const factory = { create: () => 'served', destroy: () => new Promise(() => {}) };
    await new ResourcePool(config, factory).use(() => {});
    await new ResourcePool(config, factory).use(console.log);`);
  expect(result).toEqual({ code: 0, output: 'served' });
});

test('the heap is back within 1 MB after a million checkouts and a million abandoned waits', async () => {
  const { code, output } = await runModule(
    `${IMPORT}
    Error.stackTraceLimit = 0;
    const pool = new ResourcePool({}, { create: () => ({}), validate: async () => true });
    const lifelong = new AbortController().signal;
    const many = (count, task) => Promise.all(Array.from({ length: count }, (_, i) => task(i)));
    const heap = () => (gc(), gc(), process.memoryUsage().heapUsed);
    let abandoned = 0;
    async function work(total) {
      await many(100, async () => {
        for (let i = 0; i < total / 100; i++) await pool.use(() => {}, { signal: lifelong });
      });
      const leases = await many(10, () => pool.acquire());
      for (let round = 0; round < 100; round++) {
        const controller = new AbortController();
        const options = round % 4 ? { signal: controller.signal } : { signal: lifelong, timeoutMs: 1 };
        const waits = many(total / 100, (i) =>
          pool.acquire({ ...options, priority: i % 3 }).catch(() => abandoned++));
        controller.abort();
        await waits;
      }
      for (const lease of leases) lease.returnResource();
    }
    const before = heap();
    await work(1e6);
    // V8 holds on to objects while it works in the background. A leak would be in every reading.
    let after = Infinity;
    for (let reading = 0; reading < 5; reading++) {
      await new Promise((resolve) => setTimeout(resolve, 100));
      after = Math.min(after, heap());
    }
    console.log(JSON.stringify({ grownBytes: after - before, abandoned, ...pool.stats() }));`,
    ['--expose-gc'],
  );
  expect(code, output).toBe(0);
  const result = JSON.parse(output);
  expect(result).toMatchObject({ acquired: 1_000_010, abandoned: 1_000_000, waiting: 0 });
  expect(result.grownBytes).toBeLessThan(1_000_000);
});
