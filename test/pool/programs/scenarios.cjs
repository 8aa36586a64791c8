// What must hold under any test tool's fake timers. Each takes the package, and that tool's controls.

const assert = require('node:assert');

async function settle() {
  for (let turn = 0; turn < 100; turn++) await Promise.resolve();
}

/** Whether `promise` has been rejected, readable at any moment. */
function failure(promise) {
  const seen = { failed: false };
  promise.catch(() => (seen.failed = true));
  return seen;
}

async function failsAfter(ms, wait, fakes) {
  await settle();
  fakes.tick(ms - 1);
  await settle();
  assert.equal(wait.failed, false, 'it timed out early');
  fakes.tick(1);
  await settle();
  assert.equal(wait.failed, true, 'it did not time out');
}

async function fullPool({ ResourcePool }) {
  const pool = new ResourcePool({ maxSize: 1, minSize: 0 }, () => ({}));
  await pool.acquire();
  return pool;
}

module.exports = {
  async 'a timeout fires when the fake clock says so'(library, fakes) {
    fakes.install();
    const pool = await fullPool(library);
    await failsAfter(5000, failure(pool.acquire({ timeoutMs: 5000 })), fakes);
    const mutex = new library.Mutex(0);
    await mutex.lock();
    await failsAfter(5000, failure(mutex.lock({ timeoutMs: 5000 })), fakes);
  },

  async 'waits that start at different times keep their own deadlines'(library, fakes) {
    fakes.install();
    const pool = await fullPool(library);
    const first = failure(pool.acquire({ timeoutMs: 5000 }));
    fakes.tick(3000);
    const second = failure(pool.acquire({ timeoutMs: 4000 }));
    await failsAfter(2000, first, fakes);
    await failsAfter(2000, second, fakes);
  },

  async 'a pool from before the fakes follows them'(library, fakes) {
    const pool = await fullPool(library);
    fakes.install();
    await failsAfter(50_000, failure(pool.acquire({ timeoutMs: 50_000 })), fakes);
  },

  async 'a pool that outlives the fakes times out and closes'(library, fakes) {
    fakes.install();
    const pool = await fullPool(library);
    const mutex = new library.Mutex(0);
    await mutex.lock();
    fakes.tick(3_600_000);
    const left = [pool.acquire({ timeoutMs: 5 }), mutex.lock({ timeoutMs: 5 })].map(failure);
    fakes.remove();
    const start = performance.now();
    await assert.rejects(pool.acquire({ timeoutMs: 20 }), { name: 'AcquireTimeoutError' });
    assert.ok(performance.now() - start >= 20, 'it timed out early');
    await assert.rejects(mutex.lock({ timeoutMs: 20 }), { name: 'LockTimeoutError' });
    assert.deepEqual(left, [{ failed: true }, { failed: true }]);
    assert.deepEqual(await pool.close({ timeoutMs: 20 }), { forced: 1 });
  },

  async 'a close from under the fakes ends when it is called again'(library, fakes) {
    const pool = await fullPool(library);
    fakes.install();
    void pool.close({ timeoutMs: 5 });
    fakes.remove();
    assert.deepEqual(await pool.close(), { forced: 1 });
  },

  async 'a pool that outlives the fakes retries and evicts'({ ResourcePool }, fakes) {
    fakes.install();
    let down = true;
    const create = () => (down ? Promise.reject(new Error('down')) : {});
    const failing = new ResourcePool({ minSize: 0, createAttempts: 1 }, create);
    fakes.tick(3_600_000);
    await assert.rejects(failing.acquire());
    const idle = new ResourcePool({ minSize: 0, maxIdleMs: 20 }, () => ({}));
    await idle.use(() => {});
    fakes.remove();
    down = false;
    await failing.use(() => {});
    await idle.use(() => {});
    while (idle.stats().destroyed === 0) await new Promise((resolve) => setTimeout(resolve, 5));
  },

  async 'a pool works on when each test gets new fakes, or clears them'(library, fakes) {
    fakes.install();
    const pool = await fullPool(library);
    const renew = () => (fakes.remove(), fakes.install());
    for (const between of [renew, renew, fakes.clear, fakes.clear]) {
      await failsAfter(50_000, failure(pool.acquire({ timeoutMs: 50_000 })), fakes);
      between();
    }
  },
};
