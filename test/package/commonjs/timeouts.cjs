const assert = require('node:assert/strict');
const { Mutex, ResourcePool } = require('foundation-utils');

/** Taken before any fake replaces it. */
const realSetTimeout = setTimeout;
const sleep = (ms) => new Promise((resolve) => realSetTimeout(resolve, ms));

/** Shows how a promise has ended so far: `'pending'`, `'resolved'` or its error's name. */
function watch(promise) {
  let state = 'pending';
  promise.then(
    () => (state = 'resolved'),
    (error) => (state = error.name),
  );
  return () => sleep(1).then(() => state);
}

/** A pool whose only resource is lent, so that every other caller waits. */
async function busyPool() {
  const pool = new ResourcePool({ maxSize: 1 }, () => ({}));
  return { pool, lease: await pool.acquire() };
}

/** Sets a timer that is due before any that follows, and that a removed fake will never fire. */
function leaveTimerSet(pool) {
  watch(pool.acquire({ timeoutMs: 10 }));
}

/** Declares the tests of timeouts for one kind of fake timers. */
module.exports = function testTimeouts(test, { install, advance, remove }) {
  async function faked(work) {
    install();
    try {
      return await work();
    } finally {
      remove();
    }
  }

  async function timesOutAfter(ms, wait, errorName) {
    const state = watch(wait({ timeoutMs: ms }));
    assert.equal(await state(), 'pending');
    // A real clock that runs beside the fake one may account for the rest.
    advance(ms * 0.9);
    assert.equal(await state(), 'pending');
    advance(ms * 0.1);
    assert.equal(await state(), errorName);
  }

  const checkoutTimesOut = (pool) =>
    timesOutAfter(600_000, (options) => pool.acquire(options), 'AcquireTimeoutError');

  async function worksInRealTime(pool) {
    await assert.rejects(pool.acquire({ timeoutMs: 20 }), { name: 'AcquireTimeoutError' });
    await pool.close({ timeoutMs: 20 });
  }

  test('a wait for a mutex times out by the fake clock', () =>
    faked(async () => {
      const mutex = new Mutex(0);
      await mutex.lock();
      await timesOutAfter(600_000, (options) => mutex.lock(options), 'LockTimeoutError');
    }));

  test('one checkout after another times out by the fake clock', () =>
    faked(async () => {
      const { pool, lease } = await busyPool();
      await checkoutTimesOut(pool);
      await checkoutTimesOut(pool);
      lease.cleanupNow();
      await pool.close();
    }));

  test('a pool made under fake timers works once they are removed', async () => {
    const { pool } = await faked(async () => {
      const made = await busyPool();
      leaveTimerSet(made.pool);
      return made;
    });
    await worksInRealTime(pool);
  });

  test('a shared pool follows fake and real timers in turn', async () => {
    const { pool } = await busyPool();
    await faked(() => checkoutTimesOut(pool));
    await assert.rejects(pool.acquire({ timeoutMs: 20 }), { name: 'AcquireTimeoutError' });
    await faked(async () => {
      await checkoutTimesOut(pool);
      leaveTimerSet(pool);
    });
    await worksInRealTime(pool);
  });
};
