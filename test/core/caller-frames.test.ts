import { detectDeadlocks, ResourcePool } from 'foundation-utils';
import { describe, expect, it } from 'vitest';
import { waitFor } from '../../src/core/wait.js';
import { callerOf, otherCallerOf } from '../support/callers.js';

const never = () => new Promise(() => {});
const { signal } = new AbortController();

const WAITS = Object.entries({
  acquire: (pool, options) => pool.acquire(options),
  tryAcquire: (pool, options) => pool.tryAcquire(options),
  use: (pool, options) => pool.use(() => {}, options),
  'use with discardOnAbort': (pool, options) =>
    pool.use(() => {}, { ...options, signal, discardOnAbort: true }),
  ready: (pool, options) => pool.ready(options),
});

describe.each(WAITS)('each caller of %s has its own frames in', (_name, wait) => {
  async function expectFrames(name, pool, options?, then = () => {}) {
    const failures = [callerOf, otherCallerOf].map((caller) => caller(() => wait(pool, options)));
    then();
    const [first, second] = await Promise.all(failures);
    expect(first.stack).toMatch(new RegExp(`^${name}: .*\\n[^]*at (async )?callerOf`));
    expect(second.stack).toMatch(/at (async )?otherCallerOf/);
    expect(first.stack).not.toContain('otherCallerOf');
    await pool.close({ timeoutMs: 0 });
  }

  it('a timeout', () =>
    expectFrames('AcquireTimeoutError', new ResourcePool({}, never), { timeoutMs: 1 }));

  it('a failure to create', () => {
    const pool = new ResourcePool({ createAttempts: 1 }, () => Promise.reject(new Error('down')));
    return expectFrames('ResourceCreateError', pool);
  });

  it('a close', () => {
    const pool = new ResourcePool({}, never);
    return expectFrames('PoolClosedError', pool, {}, () => void pool.close({ timeoutMs: 1 }));
  });
});

it('a timeout on any other work has the frames of its caller', async () => {
  const error = await callerOf(() => waitFor(never(), undefined, 0, () => new Error('late')));
  expect(error.stack).toMatch(/late\n[^]*at (async )?callerOf/);
});

it('a timeout on holders, and no other, says which tools are yet to be turned on', async () => {
  const adviceOf = async (config, create = () => ({})) => {
    const pool = new ResourcePool({ maxSize: 1, ...config }, create);
    if (create !== never) await pool.acquire();
    const { message } = await callerOf(() => pool.acquire({ timeoutMs: 1 }));
    await pool.close({ timeoutMs: 0 });
    return message.match(/detectDeadlocks\(\)|leakThresholdMs|Turn on$/g);
  };
  expect(await adviceOf({})).toEqual(['detectDeadlocks()', 'leakThresholdMs']);
  expect(await adviceOf({ leakThresholdMs: 9000 })).toEqual(['detectDeadlocks()']);
  expect(await adviceOf({}, never)).toBeNull();
  using _detector = detectDeadlocks();
  expect(await adviceOf({})).toEqual(['leakThresholdMs']);
  expect(await adviceOf({ leakThresholdMs: 9000 })).toBeNull();
});
