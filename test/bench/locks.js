// No lock has a timeout, since async-sema has none. A holder awaits once.

const PERMITS = 10;
const KEYS = Array.from({ length: 1000 }, (_, i) => `user:${i}`);
const turn = Promise.resolve();
const hold = () => turn;

/** For each kind of lock, each contender gives a caller's loop. */
export const locks = {
  mutex: {
    async 'foundation-utils'() {
      const { Mutex } = await import('foundation-utils');
      const mutex = new Mutex(0);
      return async (work) => {
        while (work.left-- > 0) {
          const held = await mutex.lock();
          await turn;
          held[Symbol.dispose]();
        }
      };
    },

    async 'async-mutex'() {
      const { Mutex } = await import('async-mutex');
      const mutex = new Mutex();
      return async (work) => {
        while (work.left-- > 0) {
          const release = await mutex.acquire();
          await turn;
          release();
        }
      };
    },

    'async-sema': () => asyncSema(1),
  },

  semaphore: {
    async 'foundation-utils'() {
      const { Semaphore } = await import('foundation-utils');
      const semaphore = new Semaphore(PERMITS);
      return async (work) => {
        while (work.left-- > 0) {
          const held = await semaphore.acquire();
          await turn;
          held[Symbol.dispose]();
        }
      };
    },

    async 'async-mutex'() {
      const { Semaphore } = await import('async-mutex');
      const semaphore = new Semaphore(PERMITS);
      return async (work) => {
        while (work.left-- > 0) {
          const [, release] = await semaphore.acquire();
          await turn;
          release();
        }
      };
    },

    'async-sema': () => asyncSema(PERMITS),
  },

  keyed: {
    async 'foundation-utils'() {
      const { KeyedMutex } = await import('foundation-utils');
      const [mutex, nextKey] = [new KeyedMutex(), rotation()];
      return async (work) => {
        while (work.left-- > 0) {
          const held = await mutex.lock(nextKey());
          await turn;
          held[Symbol.dispose]();
        }
      };
    },

    'async-lock': asyncLock,
  },

  keyedCallback: {
    async 'foundation-utils'() {
      const { KeyedMutex } = await import('foundation-utils');
      const [mutex, nextKey] = [new KeyedMutex(), rotation()];
      return async (work) => {
        while (work.left-- > 0) await mutex.withLock(nextKey(), hold);
      };
    },

    'async-lock': asyncLock,
  },
};

/** A callback is all that it offers. */
async function asyncLock() {
  const { default: AsyncLock } = await import('async-lock');
  const [lock, nextKey] = [new AsyncLock(), rotation()];
  return async (work) => {
    while (work.left-- > 0) await lock.acquire(nextKey(), hold);
  };
}

async function asyncSema(permits) {
  const { Sema } = await import('async-sema');
  const sema = new Sema(permits);
  return async (work) => {
    while (work.left-- > 0) {
      await sema.acquire();
      await turn;
      sema.release();
    }
  };
}

/** The keys are taken in rotation, so callers queue only when they outnumber the keys. */
function rotation() {
  let next = 0;
  return () => KEYS[next++ % KEYS.length];
}
