// One contender in a process of its own, forked with `<kind> <contender> <options as JSON>`. It
// answers each message with one sample: nanoseconds, bytes of memory, or round trips.

import { deepStrictEqual } from 'node:assert';
import { setMaxListeners } from 'node:events';
import { readFileSync } from 'node:fs';
import { locks } from './locks.js';
import { pools } from './pools.js';
import { callersSampler, sampler } from './timing.js';

const VALIDATORS = { sync: () => true, async: async () => true };

async function heapUsed() {
  await new Promise(setImmediate);
  for (let i = 0; i < 3; i++) globalThis.gc();
  return process.memoryUsage().heapUsed;
}

/** Measured once for each process: it does not vary. */
async function heapForEach(count, make) {
  const kept = Array.from({ length: count });
  const before = await heapUsed();
  for (let i = 0; i < count; i++) kept[i] = make();
  const each = ((await heapUsed()) - before) / kept.length;
  return () => each;
}

const repeat = (block) => (count) => {
  for (let i = 0; i < count; i++) block();
};

const KINDS = {
  async pool(contender, { max = 10, validate, signal, use, untimed, ...form }) {
    const lifelong = signal ? new AbortController().signal : undefined;
    if (lifelong) setMaxListeners(0, lifelong);
    const make = await pools[contender]();
    const { loop } = make({ max, validate: VALIDATORS[validate], signal: lifelong, use, untimed });
    return callersSampler(loop, form);
  },

  async lock(contender, { lock, ...form }) {
    return callersSampler(await locks[lock][contender](), form);
  },

  async block(contender, { name, native }) {
    const library = await import('foundation-utils/guards');
    let source = readFileSync(new URL('blocks.js', import.meta.url), 'utf8');
    if (!native)
      source = (await import('esbuild')).transformSync(source, { target: 'es2022' }).code;
    const { blocks, tally } = await import(`data:text/javascript,${encodeURIComponent(source)}`);
    const run = repeat(blocks[name][contender](library));
    run(1);
    deepStrictEqual(tally.cleaned, name === 'builder' ? 5 : 1);
    return sampler(run);
  },

  async unwind(contender, { size }) {
    const { StatedScope } = await import('foundation-utils/guards');
    const tally = { cleaned: 0 };
    const clean = () => tally.cleaned++;
    const scoped = () => {
      const scope = new StatedScope('done');
      for (let i = 0; i < size; i++) scope.add(i, clean);
      scope[Symbol.dispose]();
    };
    const bare = () => {
      const stack = [];
      for (let i = 0; i < size; i++) stack.push(() => clean(i));
      while (stack.length > 0) stack.pop()();
    };
    return sampler(repeat(contender === 'baseline' ? bare : scoped), 1, size);
  },

  /** Waiters enter a pool that is all lent, and then all abort or all time out. */
  async abandon(contender, { size, by }) {
    const { ResourcePool } = await import('foundation-utils');
    const pool = new ResourcePool({ maxSize: 1 }, () => ({}));
    await pool.acquire();
    const crowd = async () => {
      const controller = new AbortController();
      const options = by === 'abort' ? { signal: controller.signal } : { timeoutMs: 0 };
      const waits = Array.from({ length: size }, () => pool.acquire(options).catch(() => {}));
      controller.abort();
      await Promise.all(waits);
    };
    const run = async (count) => {
      for (let i = 0; i < count; i++) await crowd();
    };
    return sampler(run, 1, size);
  },

  /** One caller goes round more pools than their group has room for, so each checkout moves a resource. */
  async move(contender, { size }) {
    const { PoolGroup, ResourcePool } = await import('foundation-utils');
    // The baseline has no group, and destroys each resource after one loan.
    const config =
      contender === 'baseline'
        ? { minSize: 0, maxUses: 1 }
        : { group: new PoolGroup({ maxSize: size / 2 }) };
    const tally = { created: 0, calls: 0 };
    const create = async () => ({ id: tally.created++ });
    const tenants = Array.from({ length: size }, () => new ResourcePool(config, create));
    const run = async (count) => {
      for (let i = 0; i < count; i++) await tenants[tally.calls++ % size].use(() => {});
      deepStrictEqual(tally.created, tally.calls);
    };
    return sampler(run, size);
  },

  /** A pool with no resource, as most are in a group. The peers have no groups. */
  async empty(contender, { inGroup }) {
    const { PoolGroup } = await import('foundation-utils');
    const group = inGroup ? new PoolGroup({ maxSize: 20 }) : undefined;
    const make = await pools[contender]();
    const empty = () => make({ max: 10, group });
    await heapForEach(100, empty);
    return heapForEach(1000, empty);
  },

  async waiter(contender) {
    const { acquire } = (await pools[contender]())({ max: 10 });
    await Promise.all(Array.from({ length: 10 }, acquire));
    return heapForEach(20_000, acquire);
  },

  /** A pool that has created ten empty objects and has them all back. */
  async idle(contender) {
    const make = await pools[contender]();
    const filled = () => {
      const pool = make({ max: 10 });
      const work = { left: 10 };
      for (let i = 0; i < 10; i++) void pool.loop(work);
      return pool;
    };
    await heapForEach(100, filled);
    return heapForEach(1000, filled);
  },

  async rpc(contender, { batch }) {
    const { contenders } = await import('./json-rpc.js');
    const call = await contenders[contender]({ batch });
    deepStrictEqual([JSON.parse(await call())].flat().at(-1).result, 19);
    const run = async (count) => {
      for (let i = 0; i < count; i++) await call();
    };
    return sampler(run, 10, batch || 1);
  },

  async trips(contender, options) {
    return (await import('./postgres.js')).tripSampler(contender, options);
  },

  async throughput(contender, options) {
    return (await import('./postgres.js')).throughputSampler(contender, options);
  },

  async burst(contender) {
    return (await import('./postgres.js')).burstSampler(contender);
  },
};

const [kind, contender, options = '{}'] = process.argv.slice(2);
const sample = await KINDS[kind](contender, JSON.parse(options));
process.on('message', async () => process.send(await sample()));
// The peers' timers would keep the process alive.
process.on('disconnect', () => process.exit());
process.send('ready');
