// Counts primes on a pool of two worker threads. A job that crashes its thread, or runs too long,
// costs only that thread: the pool ends it and starts another.

import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { type ResourceFactory, ResourcePool, runMain } from 'foundation-utils';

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

const threads: ResourceFactory<Worker> = {
  async create({ invalidate }) {
    const worker = new Worker(WORKER_SOURCE, { eval: true });
    // A thread can die while it is idle too, when no caller is there to notice.
    worker.on('error', invalidate).on('exit', invalidate);
    await once(worker, 'online');
    return worker;
  },
  destroy: (worker) => worker.terminate(),
};

async function countPrimes(
  pool: ResourcePool<Worker>,
  below: number,
  signal: AbortSignal,
): Promise<number> {
  // If the job fails, `use` ends its thread, which may be dead or still busy with the job.
  const job = async (worker: Worker): Promise<number> => {
    worker.postMessage(below);
    // This rejects if the thread throws. If it hangs or exits without a word, only the signal helps.
    const [count] = await once(worker, 'message', { signal });
    return count;
  };
  return pool.use(job, { signal });
}

await runMain(async (stop) => {
  await using pool = new ResourcePool({ maxSize: 2 }, threads);
  // What a thread throws comes here, whether or not it was running a job.
  pool.on('error', (error) => console.log(`A thread crashed: ${String(error)}`));

  async function show(below: number, signal = stop): Promise<string> {
    const answer = await countPrimes(pool, below, signal).catch((error: Error) => error.name);
    stop.throwIfAborted();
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
});
