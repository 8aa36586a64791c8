// In a flood, waiters share a reading of the clock. Fake timers turn that off, so these are disguised.

import { Mutex, ResourcePool } from 'foundation-utils';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { tick, watch } from '../support/pool.js';

/** Time that has passed with no timer able to run. */
let stalledMs;
let reads;

beforeEach(() => {
  vi.useFakeTimers();
  const { performance, setTimeout } = globalThis;
  stalledMs = reads = 0;
  vi.stubGlobal('performance', { now: () => (reads++, performance.now() + stalledMs) });
  vi.stubGlobal('setTimeout', (callback, ms) => setTimeout(callback, ms));
});

afterEach(() => {
  vi.unstubAllGlobals();
  vi.useRealTimers();
});

const FLOOD = 1000;
const flood = (wait) => Array.from({ length: FLOOD }, () => watch(wait()));
const newPool = () => new ResourcePool({ maxSize: 1, minSize: 0, maxIdleMs: Infinity }, () => ({}));

describe.each([
  ['a pool', newPool, 'acquire'],
  ['a mutex', () => new Mutex(), 'lock'],
])('a flood of waiters on %s', (_what, make, method) => {
  async function taken() {
    const lock = make();
    await lock[method]();
    return (options) => lock[method]({ timeoutMs: 100, ...options });
  }

  test('seldom reads the clock, and times out on time', async () => {
    const wait = await taken();
    reads = 0;
    const waits = flood(wait);
    expect(reads).toBeLessThan(FLOOD / 5);
    await tick(99);
    expect(waits.filter(({ state }) => state !== 'pending')).toEqual([]);
    await tick(1);
    expect(waits.filter(({ state }) => state !== 'rejected')).toEqual([]);
  });

  test.each([1, 50])('does not time out early the %i who join it after a stall', async (count) => {
    const wait = await taken();
    flood(wait);
    stalledMs = 60;
    const late = Array.from({ length: count }, () => watch(wait()));
    await tick(99);
    expect(late.filter(({ state }) => state !== 'pending')).toEqual([]);
    await tick(1);
    expect(late.filter(({ state }) => state !== 'rejected')).toEqual([]);
  });

  test('does not time out early one whose timeout is shorter than the stall', async () => {
    const wait = await taken();
    watch(wait({ timeoutMs: 0 }));
    flood(wait);
    stalledMs = 60;
    const brief = watch(wait({ timeoutMs: 10 }));
    await tick(9);
    expect(brief.state).toBe('pending');
    await tick(1);
    expect(brief.state).toBe('rejected');
  });

  test('leaves no timer when it aborts', async () => {
    const wait = await taken();
    const controller = new AbortController();
    flood(() => wait({ signal: controller.signal }));
    controller.abort();
    expect(vi.getTimerCount()).toBe(0);
  });
});

test('waitedMs is exact in a flood', async () => {
  const pool = newPool();
  const lease = await pool.acquire();
  const waited = [];
  pool.on('acquire', ({ waitedMs }) => waited.push(waitedMs));
  const uses = Array.from({ length: FLOOD }, () => pool.use(() => {}));
  stalledMs = 60;
  uses.push(pool.use(() => {}));
  await tick(5);
  lease.returnResource();
  await Promise.all(uses);
  expect(waited).toEqual([...Array(FLOOD).fill(65), 5]);
});
