// Two typed guard factories: a temporary folder, and a file that is replaced whole or not at all.

import { randomUUID } from 'node:crypto';
import { mkdtemp, open, readdir, readFile, rename, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { defer, defineGuard, runMain } from 'foundation-utils';

const tempFolder = defineGuard({
  acquire: (prefix: string) => mkdtemp(join(tmpdir(), prefix)),
  release: (folder) => rm(folder, { recursive: true }),
});

// Writes go to a draft beside the target. Publishing renames it, which readers see as one step.
const atomicWrite = defineGuard({
  acquire: async (target: string) => {
    const draft = `${target}.${randomUUID()}.draft`;
    return { target, draft, file: await open(draft, 'wx') };
  },
  initial: 'discard',
  states: {
    discard: async ({ draft, file }) => {
      await using _draft = defer(() => rm(draft));
      await file.close();
    },
    publish: async ({ target, draft, file }) => {
      await using _draftIfLeft = defer(() => rm(draft, { force: true }));
      await file.sync().finally(() => file.close());
      await rename(draft, target);
    },
  },
});

async function save(path: string, prices: number[], signal: AbortSignal): Promise<void> {
  await using write = await atomicWrite(path);
  for (const price of prices) {
    signal.throwIfAborted();
    if (price < 0) throw new RangeError(`Bad price ${price}`);
    await write.resource.file.write(`${price};`);
  }
  write.setState('publish');
}

await runMain(async (signal) => {
  await using folder = await tempFolder('prices-');
  const path = join(folder.resource, 'prices.txt');

  await save(path, [1, 2, 3], signal);
  console.log(`published: ${await readFile(path, 'utf8')}`);

  await save(path, [4, -5, 6], signal).catch((error: Error) =>
    console.log(`discarded: ${error.message}`),
  );
  console.log(`still there: ${await readFile(path, 'utf8')}`);
  console.log(`in the folder: ${(await readdir(folder.resource)).join(', ')}`);
});
