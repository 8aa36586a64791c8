import { DeadlockError, KeyedMutex, Mutex, ResourcePool, Semaphore } from 'foundation-utils';
import { describe, expect, it, vi } from 'vitest';
import { watch } from '../guards/support.js';
import { DEADLOCK, fatesOf, OK, sleep, taking, withDetector } from './support.js';

withDetector();

const poolOf = (maxSize, name?) => new ResourcePool({ maxSize, minSize: 0, name }, () => ({}));

describe('a mutex locked twice', () => {
  it('rejects after the delay and no sooner, and leaves nothing behind', async () => {
    const mutex = new Mutex();
    const run = watch(taking([mutex, mutex], 10)());
    await vi.advanceTimersByTimeAsync(1009);
    expect(run.state).toBe('pending');
    await vi.advanceTimersByTimeAsync(1);
    expect(run.error).toBeInstanceOf(DeadlockError);
    expect(run.error).toMatchObject({ name: 'DeadlockError', code: 'ERR_DEADLOCK' });
    expect([mutex.isLocked, vi.getTimerCount()]).toEqual([false, 0]);
  });

  it('leaves alone those who are only queued behind it, older or newer', async () => {
    const mutex = new Mutex();
    const late = () =>
      sleep(500).then(() => taking([new Mutex(), () => mutex.lock({ priority: 1 })])());
    expect(await fatesOf(taking([mutex, mutex]), taking([mutex]), late)).toEqual([
      DEADLOCK,
      OK,
      OK,
    ]);
  });
});

describe('a nested checkout', () => {
  it('is found under using, and only the newest wait is rejected', async () => {
    const pool = poolOf(3);
    const tasks = [1, 3, 2].map((pauseMs) => taking([pool, pool], pauseMs));
    expect(await fatesOf(...tasks, taking([pool]))).toEqual([OK, DEADLOCK, OK, OK]);
    expect(pool.stats()).toMatchObject({ activeResources: 0, waiting: 0, timedOut: 0 });
  });

  it.each(['new', 'idle'])('is found under callbacks, when the resource is %s', async (state) => {
    const pool = poolOf(1);
    if (state === 'idle') await pool.use(() => {});
    const { signal } = new AbortController();
    const nested = (options) => () => pool.use(() => pool.use(() => {}), options);
    expect(await fatesOf(nested({}))).toEqual([DEADLOCK]);
    expect(await fatesOf(nested({ signal, discardOnAbort: true }))).toEqual([DEADLOCK]);
  });

  it.each(['new', 'idle'])('is found after tryAcquire, when the resource is %s', async (state) => {
    const pool = poolOf(1);
    if (state === 'idle') await pool.use(() => {});
    expect(await fatesOf(taking([() => pool.tryAcquire(), pool]))).toEqual([DEADLOCK]);
  });

  it('is no deadlock while one holder is only slow', async () => {
    const pool = poolOf(2);
    expect(await fatesOf(taking([pool], 5000), taking([pool, pool]))).toEqual([OK, OK]);
  });

  it('becomes one when the pool shrinks, and must then last the delay', async () => {
    const pool = poolOf(2);
    void taking([pool], 9000)();
    const run = watch(taking([pool, pool])());
    await vi.advanceTimersByTimeAsync(3000);
    pool.resize({ maxSize: 1 });
    await vi.advanceTimersByTimeAsync(999);
    expect(run.state).toBe('pending');
    await vi.advanceTimersByTimeAsync(1);
    expect(run.error).toBeInstanceOf(DeadlockError);
  });

  it('ceases to be one when the pool grows, even if the create is slow', async () => {
    const pool = new ResourcePool({ maxSize: 1 }, () => sleep(2000).then(() => ({})));
    setTimeout(() => pool.resize({ maxSize: 2 }), 2500);
    expect(await fatesOf(taking([pool, pool]))).toEqual([OK]);
  });
});

describe('a cycle of several locks', () => {
  it('is found for two mutexes in opposite orders', async () => {
    const [a, b] = [new Mutex(), new Mutex()];
    expect(await fatesOf(taking([a, b], 20), taking([b, a], 10))).toEqual([DEADLOCK, OK]);
  });

  it('is found across a pool and a lock', async () => {
    const [pool, mutex] = [poolOf(1), new Mutex()];
    expect(await fatesOf(taking([pool, mutex]), taking([mutex, pool], 20))).toEqual([OK, DEADLOCK]);
  });

  it('costs one task of a ring of 300 keys', async () => {
    const keys = new KeyedMutex();
    const tasks = Array.from({ length: 300 }, (_unused, index) =>
      taking([() => keys.lock(index), () => keys.lock((index + 1) % 300)]),
    );
    expect(await fatesOf(...tasks)).toEqual([...Array(299).fill(OK), DEADLOCK]);
  });

  it('is found through the keys that lockAll has, and those that it has so far', async () => {
    const [keys, mutex] = [new KeyedMutex(), new Mutex()];
    const [all, b] = [() => keys.lockAll(['a', 'b']), () => keys.lock('b')];
    expect(await fatesOf(taking([all, b]))).toEqual([DEADLOCK]);
    const a = () => keys.lock('a');
    const tasks = [taking([a]), taking([b, mutex, a], 100), taking([all])];
    expect(await fatesOf(...tasks)).toEqual([OK, DEADLOCK, OK]);
    expect(keys.size).toBe(0);
  });

  it('spares a cycle that the breaking of another frees', async () => {
    const [pool, mutex] = [poolOf(2), new Mutex()];
    const tasks = [taking([mutex, mutex]), taking([pool, mutex]), taking([pool, pool])];
    expect(await fatesOf(...tasks)).toEqual([DEADLOCK, OK, OK]);
  });
});

describe('weighted permits', () => {
  const weights = (semaphore, ...each) =>
    taking(each.map((weight) => () => semaphore.acquire({ weight })));

  it('are a deadlock while some are free, and waits are rejected until the rest fit', async () => {
    const three = new Semaphore(3);
    expect(await fatesOf(weights(three, 2, 2))).toEqual([DEADLOCK]);
    const tasks = [1, 2, 3].map(() => weights(three, 1, 2));
    expect(await fatesOf(...tasks)).toEqual([OK, DEADLOCK, DEADLOCK]);
  });

  it('are a deadlock for a holder that is queued behind one who needs its permit', async () => {
    const three = new Semaphore(3);
    expect(await fatesOf(weights(three, 1, 1), weights(three, 3))).toEqual([DEADLOCK, OK]);
  });

  it('are none if its priority puts that holder first', async () => {
    const three = new Semaphore(3);
    const urgent = taking([three, () => three.acquire({ weight: 2, priority: 1 })]);
    expect(await fatesOf(taking([three], 5000), urgent, weights(three, 3))).toEqual([OK, OK, OK]);
  });
});

it('the message shows where each task took what it holds and where it waits', async () => {
  const [pool, mutex] = [poolOf(3, 'db'), new Mutex(0, { name: 'cache' })];
  const openConnection = () => pool.acquire();
  const lockCache = () => mutex.lock();
  async function report() {
    using _lease = await openConnection();
    await sleep(10);
    using _held = await lockCache();
  }
  async function refresh() {
    using _held = await lockCache();
    await sleep(20);
    using _lease = await openConnection();
  }
  const [run] = [refresh, report, report, report].map((task) => watch(task()));
  await vi.advanceTimersByTimeAsync(2000);
  const { message, stack } = run.error;
  const outline = message.replace(
    /(?:\n +at (\w+) .*)(?:\n +at (\w+) .*)(?:\n +at .*)*/g,
    ' [$1 $2]',
  );
  expect(outline.trim().split(/\n+/)).toEqual([
    expect.stringContaining('deadlock'),
    'This task holds the mutex "cache", taken [lockCache refresh]',
    'and waits for 1 of 3 in the pool "db" [openConnection refresh]',
    'Each of 3 other tasks holds 1 of 3 in the pool "db", taken [openConnection report]',
    'and waits for the mutex "cache" [lockCache report]',
  ]);
  expect(stack.slice(stack.indexOf(message) + message.length)).toMatch(/at (async )?refresh/);
});
