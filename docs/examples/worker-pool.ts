// Counts primes on a pool of two worker threads. A job that crashes its thread, or runs too long,
// costs only that thread: the pool ends it and starts another.

import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { dismissible, ResourcePool } from 'foundation-utils';

/** Inline so that the example is one file. Yours would be a module of its own. */
const WORKER_SOURCE = `
  const { parentPort } = require('node:worker_threads');
  parentPort.on('message', (below) => {
    if (below < 0) throw new RangeError('The limit is negative');
    let count = 0;
    for (let n = 2; n < below; n++) {
      let divisor = 2;
      while (divisor * divisor <= n && n % divisor !== 0) divisor++;
      if (divisor * divisor > n) count++;
    }
    parentPort.postMessage(count);
  });`;

await using pool = new ResourcePool(
  { maxSize: 2 },
  {
    async create({ invalidate }) {
      const worker = new Worker(WORKER_SOURCE, { eval: true });
      // A thread can die while it is idle too, when no caller is there to notice.
      worker.on('error', invalidate).on('exit', invalidate);
      await once(worker, 'online');
      return worker;
    },
    destroy: (worker) => worker.terminate(),
  },
);

async function countPrimes(below: number, signal?: AbortSignal): Promise<number> {
  using lease = await pool.acquire({ signal });
  // Until it answers, the thread may be busy with this job, and must not go to the next caller.
  using unanswered = dismissible(lease, () => lease.discard());
  lease.resource.postMessage(below);
  // This rejects if the thread throws. If it hangs or exits without a word, only the signal helps.
  const [count] = await once(lease.resource, 'message', { signal });
  unanswered.dismiss();
  return count;
}

async function show(below: number, signal?: AbortSignal): Promise<string> {
  const answer = await countPrimes(below, signal).catch((error: Error) => error.name);
  return `Primes below ${below}: ${answer}`;
}

const first = await Promise.all([10, 100, 1000, 10_000].map((below) => show(below)));
console.log(first.join('\n'));
console.log(await show(-1)); // Crashes its thread.
console.log(await show(Infinity, AbortSignal.timeout(200))); // Would never end.
console.log(await show(100_000));

await pool.close();
const { created, destroyed } = pool.stats();
console.log(`Threads started: ${created}, ended: ${destroyed}`);
