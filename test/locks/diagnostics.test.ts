import { inspect } from 'node:util';
import { buildSync } from 'esbuild';
import { detectDeadlocks, KeyedMutex, Mutex, Semaphore, SharedGuard } from 'foundation-utils';
import { describe, expect, it } from 'vitest';
import { rejectionOf, untyped, watch } from '../guards/support.js';
import { callerOf } from '../support/callers.js';
import { runModule } from '../support/program.js';

/** Named locks that are all taken. */
function busyLocks() {
  const name = 'orders';
  const [mutex, keyed] = [new Mutex('hunter2', { name }), new KeyedMutex({ name })];
  const semaphore = new Semaphore(2, { name });
  const guards = [mutex.tryLock()!, keyed.tryLock('hunter2'), semaphore.tryAcquire({ weight: 2 })];
  return { mutex, keyed, semaphore, guards };
}

describe('a timeout', () => {
  const [soon, work] = [{ timeoutMs: 1 }, () => {}];

  it.each(
    Object.entries({
      'Mutex.lock': ({ mutex }) => mutex.lock(soon),
      'Mutex.withLock': ({ mutex }) => mutex.withLock(work, soon),
      'KeyedMutex.lock': ({ keyed }) => keyed.lock('hunter2', soon),
      'KeyedMutex.withLock': ({ keyed }) => keyed.withLock('hunter2', work, soon),
      'KeyedMutex.lockAll': ({ keyed }) => keyed.lockAll(['free', 'hunter2'], soon),
      'Semaphore.acquire': ({ semaphore }) => semaphore.acquire(soon),
      'Semaphore.use': ({ semaphore }) => semaphore.use(work, soon),
      'SharedGuard.lock': ({ mutex }) => new SharedGuard(mutex).lock(soon),
    }),
  )('of %s names the lock, its caller and what to turn on', async (_name, wait) => {
    const { message, stack } = await callerOf(() => wait(busyLocks()));
    expect(message).toMatch(/after 1 ms waiting for the lock "orders".*detectDeadlocks\(\)/);
    expect(stack).toMatch(/^LockTimeoutError: [^]*at (async )?callerOf/);
    expect(stack).not.toContain('hunter2');
  });

  it('does not advise the detector while it is on', async () => {
    const { mutex } = busyLocks();
    using _detector = detectDeadlocks();
    expect(String(await rejectionOf(mutex.lock(soon)))).toMatch(/Turn on trackGuards\(\)/);
  });
});

describe('other errors', () => {
  it('have the frames of a waiter that finds the mutex poisoned', async () => {
    const { mutex, guards } = busyLocks();
    const failure = callerOf(() => mutex.lock());
    guards[0].poison();
    guards[0].unlock();
    expect((await failure).stack).toMatch(/"orders" is poisoned[^]*callerOf/);
  });

  it('have the frames of a waiter whose SharedGuard ends', async () => {
    const shared = new SharedGuard(busyLocks().mutex);
    const failure = callerOf(() => shared.lock());
    shared.cleanupNow();
    expect((await failure).stack).toMatch(/^GuardConsumedError[^]*callerOf/);
  });

  it("leave the stack of a signal's reason alone", async () => {
    const [controller, reason] = [new AbortController(), new Error('stop')];
    const { stack } = reason;
    const failure = callerOf(() => busyLocks().mutex.lock({ signal: controller.signal }));
    controller.abort(reason);
    expect((await failure).stack).toBe(stack);
  });

  it('name the semaphore that a weight is too large for, and a name that is no string', () => {
    expect(() => busyLocks().semaphore.tryAcquire({ weight: 3 })).toThrow('semaphore "orders"');
    const options = untyped({ name: 1 });
    expect(() => new Mutex(0, options)).toThrow('name must be a string');
    expect(() => new KeyedMutex(options)).toThrow('name must be a string');
    expect(() => new Semaphore(1, options)).toThrow('name must be a string');
  });
});

it('a printed lock shows its state, and never a value or a key', () => {
  const { mutex, keyed, semaphore, guards } = busyLocks();
  const shared = new SharedGuard(mutex);
  for (const wait of [shared.lock(), keyed.lock('hunter2'), semaphore.acquire()]) watch(wait);
  const printed = [mutex, keyed, semaphore, shared, ...guards, new Mutex()];
  expect(printed.map((each) => inspect(each, { breakLength: 100 }))).toEqual([
    "Mutex { name: 'orders', isLocked: true, isPoisoned: false, waiting: 1 }",
    "KeyedMutex { name: 'orders', size: 1, waiting: 1 }",
    "Semaphore { name: 'orders', permits: 2, available: 0, waiting: 1 }",
    "SharedGuard { status: 'open', held: 0, waiting: 1 }",
    "MutexGuard { status: 'open' }",
    "KeyedMutexGuard { status: 'open' }",
    "SemaphoreGuard { status: 'open', weight: 2 }",
    'Mutex { isLocked: false, isPoisoned: false, waiting: 0 }',
  ]);
  expect(inspect(new Proxy(mutex, {}))).toContain('Mutex');
});

it('in a minified bundle, a lock keeps its name and a tracked stack starts at its caller', async () => {
  const contents = `
    import { KeyedMutex, Mutex, Semaphore, trackGuards } from 'foundation-utils';
    const [mutex, keys, permits] = [new Mutex(), new KeyedMutex(), new Semaphore(3)];
    const tracker = trackGuards();
    const first = mutex.tryLock();
    const app = {
      culprit: () => [
        mutex.lock(), new Mutex().lock(), new Mutex().tryLock(),
        keys.lock(1), keys.tryLock(2), keys.lockAll([3, 4]),
        permits.acquire(), permits.tryAcquire(),
      ],
    };
    app.culprit();
    first.unlock();
    const tops = tracker.open().map(({ stack }) => stack.split('\\n')[0].includes('culprit'));
    console.log(tops.join(), mutex, keys, permits);`;
  const options = { bundle: true, minify: true, write: false, format: 'esm' } as const;
  const [bundle] = buildSync({ stdin: { contents, resolveDir: '.' }, ...options }).outputFiles;
  const { output } = await runModule(bundle.text);
  expect(output).toMatch(/^(true[, ]){8}Mutex \{.* KeyedMutex \{.* Semaphore \{/);
});
