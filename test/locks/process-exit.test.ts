import { expect, it } from 'vitest';
import { runModule } from '../support/program.js';

const run = (program: string) => runModule(`import { Mutex } from 'foundation-utils'; ${program}`);

it('a program that took locks with an hour to spare exits at once', async () => {
  const result = await run(`
    const mutex = new Mutex('held');
    const free = await mutex.lock({ timeoutMs: 3_600_000 });
    const waited = mutex.lock({ timeoutMs: 3_600_000 });
    free.unlock();
    console.log((await waited).value);`);
  expect(result).toEqual({ code: 0, output: 'held' });
});

it('a program stays alive for a waiter, until its timeout', async () => {
  const result = await run(`
    const mutex = new Mutex(0);
    mutex.tryLock();
    mutex.lock({ timeoutMs: 20 }).catch((error) => console.log(error.stack.split(':')[0]));`);
  expect(result).toEqual({ code: 0, output: 'LockTimeoutError' });
});
