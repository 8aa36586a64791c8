import { AcquireTimeoutError, PoolClosedError, ResourcePool } from 'foundation-utils';
import {
  PooledTransport,
  type Transport,
  TransportError,
  type UniversalResponse,
} from 'foundation-utils/transport';
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { failureOf, pending, request, response } from '../helpers.js';

/** A pool of one transport at a time. All its transports share their mocks. */
function setUp(config = {}) {
  const send = vi.fn<Transport['send']>(async () => response());
  const healthCheck = vi.fn<Transport['healthCheck']>(async () => {});
  const destroy = vi.fn();
  const create = vi.fn(() => ({ send, healthCheck }));
  const pool = new ResourcePool({ maxSize: 1, minSize: 0, ...config }, { create, destroy });
  onTestFinished(async () => expect(await pool.close({ timeoutMs: 0 })).toEqual({ forced: 0 }));
  return { send, healthCheck, create, destroy, pool, pooled: new PooledTransport(pool) };
}

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

test('a transport is leased for each call, and checked before it is used again', async () => {
  const { pooled, send, healthCheck, create } = setUp();
  const { signal } = new AbortController();
  expect(await pooled.send(request(), { signal })).toEqual(response());
  expect(send).toHaveBeenCalledWith(request(), { signal });
  expect(healthCheck).not.toHaveBeenCalled();
  await pooled.send(request());
  expect([healthCheck.mock.calls.length, create.mock.calls.length]).toEqual([1, 1]);
});

test('a busy transport is not checked, even after an error that leaves it sound', async () => {
  const { pooled, send, healthCheck } = setUp({ validateAfterIdleMs: 100 });
  send.mockRejectedValueOnce(new Error('Too many requests'));
  await failureOf(pooled.send(request()));
  for (let call = 0; call < 10; call++) {
    await vi.advanceTimersByTimeAsync(50);
    await pooled.send(request());
  }
  expect(healthCheck).not.toHaveBeenCalled();
});

test('a transport that fails its health check is replaced', async () => {
  const { pooled, healthCheck, create, destroy } = setUp();
  await pooled.send(request());
  healthCheck.mockRejectedValueOnce(new Error('Down'));
  await pooled.send(request());
  expect([create.mock.calls.length, destroy.mock.calls.length]).toEqual([2, 1]);
});

test.each([
  [new TransportError('network', 'reset'), 1],
  [new TransportError('timeout', 'slow'), 1],
  [new TransportError('http', '503', { status: 503 }), 0],
  [new Error('bug'), 0],
])('after %s, %i transport is discarded and nothing is retried', async (error, discarded) => {
  const { pooled, send, destroy } = setUp();
  send.mockRejectedValue(error);
  await expect(pooled.send(request())).rejects.toBe(error);
  await vi.advanceTimersByTimeAsync(0);
  expect([destroy.mock.calls.length, send.mock.calls.length]).toEqual([discarded, 1]);
});

test('its own health check is that of a leased transport', async () => {
  const { pooled, healthCheck } = setUp();
  healthCheck.mockRejectedValueOnce(new Error('Down'));
  await expect(pooled.healthCheck()).rejects.toThrow('Down');
  await expect(pooled.healthCheck()).resolves.toBeUndefined();
});

test('timeoutMs covers the wait and the call, even if the transport ignores it', async () => {
  const { pooled, pool, send, destroy } = setUp();
  send.mockReturnValue(pending<never>().promise);
  const lease = await pool.acquire();
  const failure = failureOf(pooled.send(request(), { timeoutMs: 100 }));
  await vi.advanceTimersByTimeAsync(60);
  lease.returnResource();
  await vi.advanceTimersByTimeAsync(40);
  expect(await failure).toMatchObject({ kind: 'timeout', clock: 'request' });
  expect(send).toHaveBeenCalledWith(request(), { timeoutMs: 40 });
  expect(destroy).toHaveBeenCalledOnce();
});

test('an abort frees the caller at once, and the transport when its call ends', async () => {
  const { pooled, pool, send } = setUp();
  const [controller, answer] = [new AbortController(), pending<UniversalResponse>()];
  send.mockReturnValue(answer.promise);
  const failure = failureOf(pooled.send(request(), { signal: controller.signal }));
  await vi.advanceTimersByTimeAsync(0);
  controller.abort('stop');
  expect([await failure, pool.stats().activeResources]).toEqual(['stop', 1]);
  answer.resolve(response());
  await vi.advanceTimersByTimeAsync(0);
  expect(pool.stats()).toMatchObject({ activeResources: 0, destroyed: 0 });
});

test('a higher priority is served first', async () => {
  const { pooled, pool, send } = setUp();
  const lease = await pool.acquire();
  const calls = [0, 1].map((priority) => pooled.send(request(), { priority }));
  lease.returnResource();
  await Promise.all(calls);
  expect(send.mock.calls.map(([, options]) => options?.priority)).toEqual([1, 0]);
});

test("the pool's own errors pass through", async () => {
  const { pooled, pool } = setUp();
  const lease = await pool.acquire();
  const failure = failureOf(pooled.send(request(), { timeoutMs: 5 }));
  await vi.advanceTimersByTimeAsync(5);
  expect(await failure).toBeInstanceOf(AcquireTimeoutError);
  lease.returnResource();
  await pool.close();
  await expect(pooled.send(request())).rejects.toThrow(PoolClosedError);
});

test('something that is not a pool is refused', () => {
  expect(() => new PooledTransport({} as never)).toThrow(/pool must be a ResourcePool/);
});
