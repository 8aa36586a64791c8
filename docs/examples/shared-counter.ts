// Twenty workers add to a counter in a file. Each reads, then writes, so without the lock they
// would overwrite one another. Some fail while they hold it, and none of them ever unlocks.

import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { defer, Mutex, runMain, SharedGuard } from 'foundation-utils';

async function worker(id: number, counter: Mutex<string>, signal: AbortSignal): Promise<void> {
  using shared = new SharedGuard(counter); // Its end releases whatever it still holds.
  const { value: path } = await shared.lock({ signal, timeoutMs: 30_000 });
  const count = Number(await readFile(path, 'utf8'));
  if (id % 5 === 0) throw new Error(`Worker ${id} failed`);
  await writeFile(path, String(count + 1));
}

await runMain(async (signal) => {
  const folder = await mkdtemp(join(tmpdir(), 'counter-'));
  await using _folder = defer(() => rm(folder, { recursive: true }));

  // The mutex owns the path, so only a holder can reach the file.
  const counter = new Mutex(join(folder, 'count'));
  await counter.withLock(({ value: path }) => writeFile(path, '0'));

  const workers = Array.from({ length: 20 }, (_, id) => worker(id, counter, signal));
  const results = await Promise.allSettled(workers);
  signal.throwIfAborted();
  const succeeded = results.filter(({ status }) => status === 'fulfilled').length;
  const count = await counter.withLock(({ value: path }) => readFile(path, 'utf8'));
  console.log(`${succeeded} of ${results.length} workers succeeded, and the counter is ${count}`);
  console.log(`still locked: ${counter.isLocked}`);
});
