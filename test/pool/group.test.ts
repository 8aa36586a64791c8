import { inspect } from 'node:util';
import { AcquireTimeoutError, PoolGroup, QueueFullError, ResourcePool } from 'foundation-utils';
import { describe, expect, onTestFinished, test } from 'vitest';
import { poolWith, tick, useVirtualClock, warm, watch } from '../support/pool.js';

useVirtualClock();

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** A group, and a function that adds a pool. The test fails if the back ends' sum passes the limit. */
function groupOf(maxSize) {
  const group = new PoolGroup({ maxSize, name: 'tenants' });
  const backends = [];
  let peak = 0;
  onTestFinished(() => expect(peak).toBeLessThanOrEqual(maxSize));
  const join = (config = {}, behaviours = {}) => {
    const made = poolWith({ group, ...config }, behaviours);
    backends.push(made.backend);
    made.backend.onHook = (hook) => {
      if (hook !== 'create') return;
      peak = Math.max(peak, sum(backends.map(({ occupied }) => occupied)));
    };
    return made;
  };
  return { group, join };
}

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

/** Starts callers that borrow again and again, until `stop` is set on the result. */
function keepBusy(pool, callers, { holdMs = 2, pauseMs = 0 } = {}) {
  const load = { loans: 0, longestWaitMs: 0, stop: false };
  const call = async () => {
    while (!load.stop) {
      const askedAt = performance.now();
      await pool.use(() => {
        load.longestWaitMs = Math.max(load.longestWaitMs, performance.now() - askedAt);
        return sleep(holdMs);
      });
      load.loans++;
      if (pauseMs > 0) await sleep(pauseMs);
    }
  };
  for (let caller = 0; caller < callers; caller++) void call();
  return load;
}

describe('options', () => {
  test.each([
    [undefined, 'options must be an object'],
    [{}, 'maxSize must be'],
    [{ maxSize: 0 }, 'maxSize must be'],
    [{ maxSize: Infinity }, 'maxSize must be'],
    [{ maxSize: 1, name: 1 }, 'name must be'],
    [{ maxSize: 1, minSize: 0 }, 'Unknown option "minSize"'],
  ])('%o is refused', (options, message) => expect(() => new PoolGroup(options)).toThrow(message));

  test('a pool in a group has no minimum, and one that is refused does not join', async () => {
    const group = new PoolGroup({ maxSize: 2 });
    expect(() => new ResourcePool({ group, minSize: 1 }, () => 1)).toThrow('minSize must be 0');
    expect(() => new ResourcePool({ group }, {})).toThrow('create must be');
    const pool = new ResourcePool({ group }, () => 1);
    expect(() => pool.resize({ minSize: 1 })).toThrow(RangeError);
    await pool.ready();
    expect([pool.stats().minSize, pool.stats().created, group.stats().pools]).toEqual([0, 0, 1]);
  });

  test.each([null, 'tenants', { maxSize: 1 }])('%o is no group', (group) => {
    expect(() => new ResourcePool({ group }, () => 1)).toThrow('group must be a PoolGroup');
  });
});

test('stats add up the pools, and a pool leaves when it closes', async () => {
  const { group, join } = groupOf(2);
  const [a, b] = [join(), join()];
  const leases = [await a.pool.acquire(), await a.pool.acquire()];
  const waiter = watch(b.pool.acquire());
  expect(group.stats()).toEqual({ maxSize: 2, totalResources: 2, waiting: 1, pools: 2 });
  expect(inspect(group)).toMatch(/^PoolGroup \{\s+name: 'tenants',\s+maxSize: 2/);
  const closed = a.pool.close();
  for (const lease of leases) lease.returnResource();
  await closed;
  await tick();
  expect(waiter.state).toBe('resolved');
  expect(group.stats()).toEqual({ maxSize: 2, totalResources: 1, waiting: 0, pools: 1 });
});

describe('when it is full', () => {
  test('the longest idle resource of another pool makes room', async () => {
    const { join } = groupOf(3);
    const [a, b, c, newcomer] = [join(), join(), join({}, { validate: 'succeeds' }), join()];
    for (const { pool } of [b, c, a, b]) await warm(pool);
    // A health check is no use of a resource.
    await c.pool.healthCheck();
    const gone = [];
    for (const [name, { pool }] of Object.entries({ a, b, c })) {
      pool.on('destroy', ({ reason }) => gone.push(`${name} ${reason}`));
    }
    await newcomer.pool.acquire();
    expect(gone).toEqual(['c idle']);
    await newcomer.pool.acquire();
    expect(gone).toEqual(['c idle', 'a idle']);
  });

  test('the create waits for the destroy, and one caller costs one resource', async () => {
    const { join } = groupOf(3);
    const [a, b] = [join({}, { destroy: 'slow' }), join()];
    await warm(a.pool, 3);
    const waiter = watch(b.pool.acquire());
    await tick(49);
    expect([waiter.state, b.backend.calls.create]).toEqual(['pending', 0]);
    await tick(1);
    expect([waiter.state, a.backend.live.length]).toEqual(['resolved', 2]);
  });

  test('a destroy that hangs does not keep a pool from other capacity', async () => {
    const { join } = groupOf(2);
    await warm(join({}, { destroy: 'hangs' }).pool);
    const lease = await join().pool.acquire();
    const waiter = watch(join().pool.acquire());
    lease.discard();
    await tick();
    expect(waiter.state).toBe('resolved');
  });

  test.each(['returnResource', 'discard', 'takeOwnership'])(
    "%s serves another pool's waiter",
    async (end) => {
      const { join } = groupOf(1);
      const lease = await join().pool.acquire();
      const next = join().pool.acquire();
      if (end === 'takeOwnership') lease.resource.state = 'handed over';
      lease[end]();
      expect((await next).resource.id).toBe(1);
    },
  );

  test('pools are served in the order in which they asked', async () => {
    const { join } = groupOf(1);
    const order = [];
    const calls = [1, 2, 3, 4].map((id) =>
      join().pool.use(() => sleep(5).then(() => order.push(id))),
    );
    await tick(20);
    await Promise.all(calls);
    expect(order).toEqual([1, 2, 3, 4]);
  });

  test('pools that are used one after another never wait for a timer', async () => {
    const { join } = groupOf(1);
    const pools = [join().pool, join().pool];
    for (let call = 0; call < 10; call++) await pools[call % 2].use(() => {});
    await Promise.all(Array.from({ length: 100 }, (_, call) => pools[call % 2].use(() => {})));
    expect(performance.now()).toBe(0);
  });

  test('a timeout says that the group caused it, and only then', async () => {
    const { join } = groupOf(1);
    const [a, b] = [join({ maxSize: 1 }), join({ name: 'acme' })];
    await a.pool.acquire();
    const [own, shared] = [a, b].map(({ pool }) => watch(pool.acquire({ timeoutMs: 10 })));
    await tick(10);
    expect(shared.error).toBeInstanceOf(AcquireTimeoutError);
    expect(shared.error).toMatchObject({
      message:
        'Pool "acme": Timed out after 10 ms waiting for room in the pool group "tenants", which is ' +
        'at its limit of 1 (0 of 10 lent, 0 more waiting)',
      group: { name: 'tenants', maxSize: 1 },
    });
    expect(own.error.message).not.toContain('group');
  });

  test('a caller who has left costs nobody a resource', async () => {
    const { join } = groupOf(1);
    const [a, b] = [join(), join()];
    const lease = await a.pool.acquire();
    void watch(b.pool.acquire({ timeoutMs: 10 }));
    await tick(10);
    lease.returnResource();
    await tick(10);
    expect([a.reasons, b.backend.calls.create]).toEqual([[], 0]);
  });

  test("tryAcquire and maxWaiting count another pool's holder as a holder", async () => {
    const { join } = groupOf(1);
    const [a, b] = [join(), join({ maxWaiting: 0 })];
    await warm(a.pool);
    const [lease, none] = await Promise.all([b.pool.tryAcquire(), b.pool.tryAcquire()]);
    expect([lease.resource.id, none, await a.pool.tryAcquire()]).toEqual([1, undefined, undefined]);
    await expect(b.pool.acquire()).rejects.toThrow(QueueFullError);
  });
});

describe('busy pools', () => {
  test.each([
    ['with long queues', 20, {}],
    ['whose callers pause for a moment', 5, { pauseMs: 1 }],
  ])('%s settle on even shares, and stay there', async (_, callers, timing) => {
    const { join } = groupOf(8);
    const [a, b] = [join({}, { create: 10 }), join({}, { create: 10 })];
    keepBusy(a.pool, callers, timing);
    await tick(200);
    const late = keepBusy(b.pool, callers, timing);
    await tick(200);
    const creates = a.backend.calls.create + b.backend.calls.create;
    await tick(3000);
    expect([a, b].map(({ backend }) => backend.live.length)).toEqual([4, 4]);
    expect(a.backend.calls.create + b.backend.calls.create).toBe(creates);
    expect(late.longestWaitMs).toBeLessThan(50);
  });

  test.each([
    ['with queues', 4, {}],
    ['with one caller each', 1, {}],
    ['whose one caller pauses for a moment', 1, { pauseMs: 2 }],
  ])('%s take turns when there are more of them than resources', async (_, callers, timing) => {
    const { join } = groupOf(2);
    const pools = Array.from({ length: 5 }, () => join({}, { create: 5 }));
    const loads = pools.map(({ pool }) => keepBusy(pool, callers, timing));
    await tick(3000);
    const loans = loads.map((load) => load.loans);
    expect(Math.min(...loans)).toBeGreaterThan(0.8 * Math.max(...loans));
    expect(Math.max(...loads.map((load) => load.longestWaitMs))).toBeLessThan(300);
    expect(sum(loans) / sum(pools.map(({ backend }) => backend.calls.create))).toBeGreaterThan(15);
  });

  test('with slow loans do not keep a resource for long', async () => {
    const { join } = groupOf(1);
    keepBusy(join().pool, 3, { holdMs: 300 });
    const waiter = watch(join().pool.acquire());
    await tick(600);
    expect(waiter.state).toBe('resolved');
  });

  test.each([1, 3])('do not starve one whose %i resources are held for good', async (held) => {
    const { join } = groupOf(held + 1);
    const { pool } = join();
    for (let count = 0; count < held; count++) await pool.acquire();
    const loads = [keepBusy(join().pool, 5), keepBusy(pool, 5)];
    await tick(10_000);
    expect(Math.min(...loads.map(({ loans }) => loans))).toBeGreaterThan(100);
    expect(Math.max(...loads.map(({ longestWaitMs }) => longestWaitMs))).toBeLessThan(2100);
  });

  test('lose only one more to a pool that never gives any back', async () => {
    const { join } = groupOf(6);
    const [busy, hoarder] = [join(), join({ acquireTimeoutMs: Infinity })];
    keepBusy(busy.pool, 10, { holdMs: 50 });
    for (let caller = 0; caller < 10; caller++) void hoarder.pool.acquire();
    await tick(30_000);
    expect(busy.backend.live).toHaveLength(2);
  });

  test('keep a resource through a pause that is shorter than a create', async () => {
    const { join } = groupOf(2);
    const pools = Array.from({ length: 4 }, () => join({}, { create: 40 }));
    const loads = pools.map(({ pool }) => keepBusy(pool, 1, { pauseMs: 15 }));
    await tick(5000);
    const creates = sum(pools.map(({ backend }) => backend.calls.create));
    expect(sum(loads.map(({ loans }) => loans)) / creates).toBeGreaterThan(10);
  });

  test('do not keep tryAcquire waiting', async () => {
    const { join } = groupOf(1);
    const loads = [1, 2].map(() => keepBusy(join().pool, 1, { holdMs: 1, pauseMs: 3 }));
    const { pool } = join();
    await tick(200);
    for (let attempt = 0; attempt < 20; attempt++) {
      const outcome = watch(pool.tryAcquire().then((lease) => lease?.returnResource()));
      await tick(1);
      expect(outcome.state).toBe('resolved');
    }
    expect(loads[0].loans).toBeGreaterThan(0);
  });
});

describe.each(['rejects', 'hangs', 'throws'])('a pool whose create %s', (create) => {
  test('leaves the others room', async () => {
    const { join } = groupOf(4);
    const broken = join({ createAttempts: Infinity, createTimeoutMs: 500 }, { create });
    for (let caller = 0; caller < 20; caller++) void watch(broken.pool.acquire());
    await tick(10);
    const healthy = join();
    const load = keepBusy(healthy.pool, 2);
    await tick(5000);
    expect(load.longestWaitMs).toBeLessThanOrEqual(2);
    const all = [1, 2, 3].map(() => watch(healthy.pool.acquire()));
    await tick(10);
    expect(all.map(({ state }) => state)).toEqual(['resolved', 'resolved', 'resolved']);
  });

  test("costs the others' idle resources no more than its attempts need", async () => {
    const { join } = groupOf(4);
    const healthy = join();
    await warm(healthy.pool, 4);
    void watch(join({ createAttempts: Infinity, createTimeoutMs: 500 }, { create }).pool.acquire());
    await tick(10_000);
    expect(healthy.backend.live.length).toBe(3);
  });
});

describe('many pools that cannot connect', () => {
  const failing = (join, create) =>
    Array.from({ length: 8 }, () => {
      const config = { createAttempts: Infinity, createTimeoutMs: 500, acquireTimeoutMs: Infinity };
      const made = join(config, { create });
      return { ...made, caller: watch(made.pool.use(() => {})) };
    });

  test('take up at most half of the group, once they have failed', async () => {
    const { join } = groupOf(4);
    failing(join, 'hangs');
    await tick(1500);
    const load = keepBusy(join().pool, 2);
    await tick(5000);
    expect(load.longestWaitMs).toBe(0);
  });

  test('still count as failing after a long wait in the line', async () => {
    const { join } = groupOf(2);
    const config = { createAttempts: Infinity, createTimeoutMs: 3000 };
    const broken = [1, 2, 3].map(() => join(config, { create: 'hangs' }).pool);
    setInterval(() => broken.map((pool) => watch(pool.acquire())), 1000);
    await tick(8000);
    const load = keepBusy(join().pool, 1, { holdMs: 50, pauseMs: 200 });
    await tick(20_000);
    expect(load.longestWaitMs).toBe(0);
  });

  test('all get spare capacity when they recover', async () => {
    const { join } = groupOf(3);
    const config = { maxSize: 1, createAttempts: Infinity };
    const create = ['rejects', 100];
    const callers = [1, 2, 3].map(() => watch(join(config, { create }).pool.acquire()));
    await tick(400);
    expect(callers.map(({ state }) => state)).toEqual(['resolved', 'resolved', 'resolved']);
  });

  test('seldom cost a busy pool its resources, and are served when they can be', async () => {
    const { join } = groupOf(4);
    const healthy = join({}, { create: 5 });
    keepBusy(healthy.pool, 8);
    const broken = failing(join, 'rejects');
    await tick(10_000);
    expect(healthy.backend.calls.destroy).toBeLessThan(25);
    for (const { backend } of broken) backend.heal();
    await tick(2000);
    expect(broken.map(({ caller }) => caller.state)).toEqual(Array(8).fill('resolved'));
  });
});
