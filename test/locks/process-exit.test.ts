import { spawnSync } from 'node:child_process';
import { buildSync } from 'esbuild';
import { expect, it } from 'vitest';

/** Runs a program on the source. One that is still alive after 30 s is ended, and has no status. */
function run(program: string) {
  const { outputFiles } = buildSync({
    stdin: { resolveDir: 'src', contents: `import { Mutex } from './locks/mutex.ts'; ${program}` },
    bundle: true,
    format: 'esm',
    write: false,
    // `sideEffects` in package.json names the built files, not the source.
    ignoreAnnotations: true,
  });
  const options = { input: outputFiles[0]!.text, encoding: 'utf8', timeout: 30_000 } as const;
  const { status, stdout, stderr } = spawnSync(process.execPath, ['--input-type=module'], options);
  return { status, output: stdout.trim() + stderr };
}

it('a program that took locks with an hour to spare exits at once', () => {
  const result = run(`
    const mutex = new Mutex('held');
    const free = await mutex.lock({ timeoutMs: 3_600_000 });
    const waited = mutex.lock({ timeoutMs: 3_600_000 });
    free.unlock();
    console.log((await waited).value);`);
  expect(result).toEqual({ status: 0, output: 'held' });
});

it('a program stays alive for a waiter, until its timeout', () => {
  const result = run(`
    const mutex = new Mutex(0);
    mutex.tryLock();
    mutex.lock({ timeoutMs: 20 }).catch((error) => console.log(error.stack.split(':')[0]));`);
  expect(result).toEqual({ status: 0, output: 'LockTimeoutError' });
});
