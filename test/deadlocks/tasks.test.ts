import { AsyncLocalStorage } from 'node:async_hooks';
import { EventEmitter, once } from 'node:events';
import { KeyedMutex, Mutex, ResourcePool, SharedGuard } from 'foundation-utils';
import { beforeEach, expect, it } from 'vitest';
import { gate, lazy } from '../guards/support.js';
import { DEADLOCK, fatesOf, OK, sleep, taking, withDetector } from './support.js';

withDetector();

let mutex: Mutex;
beforeEach(() => void (mutex = new Mutex()));

const lockOnce = () => mutex.withLock(() => {});

const WAYS_TO_TAKE = Object.entries({
  async 'a helper that awaits it'() {
    const held = await mutex.lock();
    return held;
  },
  'a helper that returns its promise': async () => mutex.lock(),
  async 'a helper that returns the promise of more work'() {
    const prepare = async (held) => {
      await lazy(() => sleep(1));
      return held;
    };
    return prepare(await mutex.lock());
  },
  'a then': () => mutex.lock().then((held) => held),
  'a thenable': () => lazy(() => mutex.lock()),
  'a race': () => Promise.race([mutex.lock(), sleep(9000)]),
  async 'a Promise.all that ends later'() {
    const parts: unknown[] = [mutex.lock(), 'a plain value', sleep(5)];
    return (await Promise.all(parts))[0];
  },
  async 'a Promise.allSettled that ends later'() {
    const [{ value }] = await Promise.allSettled([mutex.lock(), sleep(5)]);
    return value;
  },
  'a SharedGuard': () => new SharedGuard(mutex).lock(),
  tryLock: () => mutex.tryLock() ?? mutex.lock(),
  async 'a method that stores it and returns nothing'() {
    let held;
    await (async () => void (held = await mutex.lock()))();
    await sleep(1);
    return held;
  },
  'a callback that hands it over and waits to be told to end': () =>
    new Promise((resolve) => {
      const ended = gate();
      void mutex.withLock(() => (resolve({ [Symbol.dispose]: ended.open }), ended.promise));
    }),
});

it.each(WAYS_TO_TAKE)('a task holds what it took through %s', async (_name, take) => {
  expect(await fatesOf(taking([take, mutex]))).toEqual([DEADLOCK]);
  expect(await fatesOf(taking([mutex]), taking([take, mutex]))).toEqual([OK, DEADLOCK]);
});

it.each(WAYS_TO_TAKE)('its siblings do not hold what it took through %s', async (_name, take) => {
  const slow = taking([take], 3000);
  expect(await fatesOf(slow, slow, lockOnce, slow)).toEqual([OK, OK, OK, OK]);
});

it.each(
  Object.entries({
    'at once': lockOnce,
    'from the next tick': () => new Promise((done) => process.nextTick(() => done(lockOnce()))),
    'from a microtask': () => new Promise((done) => queueMicrotask(() => done(lockOnce()))),
    'in a child': () => Promise.all([sleep(5), sleep(5).then(lockOnce)]),
    'in a new storage': () => new AsyncLocalStorage().run(1, () => sleep(5).then(lockOnce)),
  }),
)('a holder that locks again %s is found', async (_name, again) => {
  const afterTryLock = async () => {
    using _held = mutex.tryLock();
    await sleep(1);
    await again();
  };
  expect(await fatesOf(() => mutex.withLock(again))).toEqual([DEADLOCK]);
  expect(await fatesOf(afterTryLock)).toEqual([DEADLOCK]);
});

it.each(
  Object.entries({
    'a Promise.all': () => Promise.all([sleep(1), sleep(5)]),
    'a checkout that runs a hook': (pool) => pool.use(() => {}),
  }),
)('what tryLock took is still held after %s', async (_name, step) => {
  const pool = new ResourcePool({ maxSize: 1 }, { create: () => ({}), validate: () => true });
  await pool.use(() => {});
  const task = async () => {
    using _held = mutex.tryLock();
    await step(pool);
    await lockOnce();
  };
  expect(await fatesOf(task)).toEqual([DEADLOCK]);
});

it('one Promise.all passes nothing to the next', async () => {
  const holder = async () => {
    const [held] = await Promise.all([mutex.lock(), sleep(1)]);
    await sleep(3000);
    held.unlock();
  };
  const pause = sleep(5);
  const other = () => Promise.all([pause, pause]).then(lockOnce);
  expect(await fatesOf(holder, other)).toEqual([OK, OK]);
});

it('a wait straight after tryLock is found', async () => {
  const task = async () => {
    using _held = mutex.tryLock();
    await lockOnce();
  };
  expect(await fatesOf(task, lockOnce)).toEqual([DEADLOCK, OK]);
});

it.each(
  Object.entries({
    directly: (open) => open(),
    'with a flag': (open) => open(true),
    'from a timer': (open) => void setTimeout(() => open(), 1),
    'as the last act of a then': (open) => sleep(1).then(() => open()),
    'as the last act of a helper': async (open) => {
      await sleep(1);
      open();
    },
  }),
)('a task that a slow holder signals %s holds nothing', async (_name, signal) => {
  const started = gate();
  const holder = () =>
    mutex.withLock(async () => {
      await signal(started.open);
      await sleep(3000);
    });
  expect(await fatesOf(holder, () => started.promise.then(lockOnce))).toEqual([OK, OK]);
});

it('a task that a slow holder signals by an event or a web stream holds nothing', async () => {
  const [emitter, stream] = [new EventEmitter(), new TransformStream()];
  const holder = async () => {
    using _held = await mutex.lock();
    emitter.emit('started', 1);
    await stream.writable.getWriter().write('started');
    await sleep(3000);
  };
  const listener = () => once(emitter, 'started').then(lockOnce);
  const reader = () => stream.readable.getReader().read().then(lockOnce);
  expect(await fatesOf(listener, reader, holder)).toEqual([OK, OK, OK]);
});

it('a task that shares a result which a slow holder loaded holds nothing', async () => {
  let loading;
  const load = () => (loading ??= sleep(100).then(() => ({ rows: [] })));
  const holder = () => mutex.withLock(() => load().then(() => sleep(3000)));
  const awaiting = () => sleep(5).then(load).then(lockOnce);
  expect(await fatesOf(holder, awaiting)).toEqual([OK, OK]);
  loading = undefined;
  const returning = async () => {
    await sleep(5);
    return load();
  };
  expect(await fatesOf(() => returning().then(lockOnce), holder)).toEqual([OK, OK]);
});

it('a waiter inherits nothing from the task that lets it in', async () => {
  const inner = new Mutex();
  const first = async () => {
    await sleep(1);
    using _outer = await mutex.lock();
    (await held).unlock();
    await sleep(3000);
  };
  const held = inner.lock();
  expect(await fatesOf(first, taking([inner, mutex]))).toEqual([OK, OK]);
});

it('a hold that has ended is not counted', async () => {
  const again = () => lockOnce().then(lockOnce);
  expect(await fatesOf(again, taking([mutex], 3000))).toEqual([OK, OK]);
});

it('slow calls of lockAll in opposite orders are left alone', async () => {
  const keys = new KeyedMutex();
  const tasks = ['ab', 'ba', 'ab'].map((order) =>
    taking([() => keys.lockAll(order.split(''))], 3000),
  );
  expect(await fatesOf(...tasks)).toEqual([OK, OK, OK]);
});

it('a child that its holder never awaits looks like a nested wait', async () => {
  const child = gate();
  const holder = () => mutex.withLock(() => (child.open(lockOnce()), sleep(3000)));
  expect(await fatesOf(holder, () => child.promise)).toEqual([OK, DEADLOCK]);
});
