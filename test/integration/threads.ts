import { once } from 'node:events';
import type { Worker } from 'node:worker_threads';
import { workerFactory } from '../examples/recipes.js';
import type { BackEnd } from './back-end.js';

/** Worker threads as a back end. A thread is counted until Node says that it has exited. */
export function startThreads(): BackEnd {
  const { create, destroy } = workerFactory(new URL('thread.js', import.meta.url));
  const accountOf = new Map<Worker, string>();
  const exitSignals = new Map<Worker, AbortSignal>();
  const count = (account: string) =>
    [...accountOf.values()].filter((owner) => owner === account).length;

  // A thread that exits never answers, and the recipe's job then fails at its timeout. Here the job
  // fails in the same way, but without the wait.
  async function ask(worker: Worker, order: string) {
    worker.postMessage(order);
    await once(worker, 'message', { signal: exitSignals.get(worker) });
  }

  function crash(worker: Worker) {
    worker.postMessage('crash');
    return new Promise((resolve) => worker.once('exit', resolve));
  }

  return {
    factory: (account) => ({
      create() {
        const worker = create();
        accountOf.set(worker, account);
        const exited = new AbortController();
        exitSignals.set(worker, exited.signal);
        return worker.once('exit', () => {
          accountOf.delete(worker);
          exited.abort();
        });
      },
      destroy,
    }),
    call: (worker, account) => ask(worker, 'answer').then(() => count(account)),
    endlessCall: (worker) => ask(worker, 'stay silent'),
    count: async (account) => count(account),
    async killAll() {
      await Promise.all([...accountOf.keys()].map(crash));
    },
  };
}
