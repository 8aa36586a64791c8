import { execFile } from 'node:child_process';
import { mkdtemp, readdir, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { describe, it } from 'vitest';

/** Runs an example against the built package, and gives its lines and the files that it left. */
async function run(name: string) {
  const folder = await mkdtemp(join(tmpdir(), 'example-'));
  try {
    const { stdout } = await promisify(execFile)(
      process.execPath,
      ['--import', 'tsx', `docs/examples/${name}.ts`],
      { env: { ...process.env, TMPDIR: folder, TSX_DISABLE_CACHE: '1' }, timeout: 50_000 },
    );
    const left = (await readdir(folder)).filter((entry) => !entry.startsWith('tsx-'));
    return { lines: stdout.trim().split('\n'), left };
  } finally {
    await rm(folder, { recursive: true });
  }
}

describe.concurrent('the example', () => {
  it('provision keeps a whole set-up and undoes a broken one', async ({ expect }) => {
    expect(await run('provision')).toEqual({
      lines: [
        'ada is serving on 2 ports; on disk: ada, ada.json',
        'bob failed with EADDRINUSE; on disk: ada, ada.json',
        'a second ada failed with EEXIST; on disk: ada, ada.json',
        'ada has stopped; on disk: ada, ada.json',
      ],
      left: [],
    });
  });

  it('temp-files publishes a whole file and discards half of one', async ({ expect }) => {
    expect(await run('temp-files')).toEqual({
      lines: [
        'published: 1;2;3;',
        'discarded: Bad price -5',
        'still there: 1;2;3;',
        'in the folder: prices.txt',
      ],
      left: [],
    });
  });

  it('shared-counter loses no update and leaves no lock held', async ({ expect }) => {
    expect(await run('shared-counter')).toEqual({
      lines: ['16 of 20 workers succeeded, and the counter is 16', 'still locked: false'],
      left: [],
    });
  });

  it('request-id logs each line under its own request', async ({ expect }) => {
    const { lines } = await run('request-id');
    expect(lines.pop()).toBe('[no request] done');
    expect(lines.sort()).toEqual(
      [1, 2, 3].flatMap((n) => [
        `[request-${n}] loaded /orders/${n}`,
        `[request-${n}] loading /orders/${n}`,
      ]),
    );
  });
});
