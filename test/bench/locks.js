// No lock has a timeout, since two of the peers have none. A holder awaits once.

const turn = Promise.resolve();

/** Each gives a caller's loop. */
export const locks = {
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

  async 'async-sema'() {
    const { Sema } = await import('async-sema');
    const sema = new Sema(1);
    return async (work) => {
      while (work.left-- > 0) {
        await sema.acquire();
        await turn;
        sema.release();
      }
    };
  },

  async 'p-limit'() {
    const { default: pLimit } = await import('p-limit');
    const limit = pLimit(1);
    const hold = () => turn;
    return async (work) => {
      while (work.left-- > 0) await limit(hold);
    };
  },
};
