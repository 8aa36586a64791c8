import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { buildSync } from 'esbuild';
import { runMain } from 'foundation-utils';
import { afterAll, afterEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { runModule, startNode } from '../support/program.js';

// The programs are compiled once, inside the package, so that they find it by its name.
mkdirSync('.cache', { recursive: true });
const folder = mkdtempSync('.cache/run-main-');
afterAll(() => rmSync(folder, { recursive: true }));
const PROGRAM = join(folder, 'main.js');
buildSync({ entryPoints: ['test/scopes/programs/main.js'], outfile: PROGRAM, target: 'node20' });

const start = (...args) => startNode([PROGRAM, ...args]);

/** Starts a program, and sends it `signal` when it is ready. */
async function stop(name, signal = 'SIGTERM', ...args) {
  const program = start(name, ...args);
  await program.printed('ready');
  program.child.kill(signal);
  return program;
}

describe('with no signal', () => {
  it.each([
    ['resolves', 0, ''],
    ['sets its own code', 7, ''],
    ['leaves work running', 0, 'finished later'],
    ['throws', 1, expect.stringMatching(/^Error: sync failure\n +at /)],
    ['rejects with undefined', 1, 'undefined'],
    ['fails with an abort of its own', 1, expect.stringMatching(/^AbortError/)],
  ])('a main that %s exits with %i', async (name, code, output) => {
    expect(await start(name).ended).toEqual({ code, output });
  });

  it('prints every error with its stack, and exits though a timer is left', async () => {
    const { code, output } = await start('fails three times').ended;
    expect([code, output.match(/^Error: .*(?=\n +at )/gm)]).toEqual([
      1,
      ['Error: the work', 'Error: inner cleanup', 'Error: outer cleanup'],
    ]);
  });
});

describe.each([
  ['SIGINT', 130],
  ['SIGTERM', 143],
])('%s', (signal, stopped) => {
  it.each([
    ['in a setup', stopped, 'make 1\nready\nundo 2\nundo 1'],
    ['in parallel setups', stopped, 'ready\ncleaned'],
    ['in the work', stopped, 'ready\ncleaned'],
    ['leaves a wait unawaited', stopped, 'ready\ncleaned'],
    ['leaves a wait that fails late', stopped, 'ready'],
    ['in a cleanup', 0, 'ready\nfirst cleanup\nlast cleanup'],
    ['stops by itself', 0, `ready\nAbortError: Stopped by ${signal}`],
  ])('%s: all is cleaned, in silence, and the code is %i', async (name, code, output) => {
    expect(await (await stop(name, signal, 600_000)).ended).toEqual({ code, output });
  });

  it.each([
    ['fails in a cleanup', /Error: disk is busy\n +at /],
    ['has its cleanup aborted too', /^AbortError[^]*^AbortError/m],
    ['leaves a failure unawaited', /Error: in the background\n +at [^]*cleaned/],
    ['fails for another reason', /Error: could not save\n +at /],
  ])('a main that %s exits with 1, and says why', async (name, printed) => {
    const { ended } = await stop(name, signal);
    expect(await ended).toEqual({ code: 1, output: expect.stringMatching(printed) });
  });

  it('ends a main that ignores it after graceMs', async () => {
    expect(await (await stop('ignores the signal', signal, 50)).ended).toEqual({
      code: stopped,
      output: `ready\nignoring\nExiting before main has ended: 50 ms have passed since ${signal}.`,
    });
  });

  it('ends the process when it is the second signal', async () => {
    const program = await stop('ignores the signal', 'SIGINT', Infinity);
    await program.printed('ignoring');
    program.child.kill(signal);
    expect(await program.ended).toEqual({
      code: stopped,
      output: `ready\nignoring\nExiting before main has ended: got a second signal, ${signal}.`,
    });
  });
});

it.each([
  ['hangs in a step', ' Still cleaning up: step 1 ("database").'],
  ['hangs in a guard', ' Still cleaning up: Guard (flushLogs).'],
  ['hangs in a pool', ' Still cleaning up: the pool "orders".'],
  ['hangs in the work of a builder', ''],
])('a main that %s is cut short, with the name of its cleanup', async (name, named) => {
  const program = await stop(name, 'SIGTERM', 600_000);
  await program.printed('hanging');
  program.child.kill('SIGTERM');
  const { code, output } = await program.ended;
  expect([code, output.split('\n').at(-1)]).toEqual([
    143,
    `Exiting before main has ended: got a second signal, SIGTERM.${named}`,
  ]);
});

it('prints the errors that a scope had met before it was cut short', async () => {
  const program = await stop('fails and then hangs');
  await program.printed('hanging');
  program.child.kill('SIGTERM');
  const { code, output } = await program.ended;
  expect([code, output.match(/^\w*Error.*/gm)]).toEqual([143, ['Error: disk is busy']]);
});

it('hears a signal that came during the last stretch of sync code', async () => {
  expect(await start('gets the signal in sync code').ended).toEqual({ code: 0, output: 'aborted' });
});

describe('a cleanup that is still running when main has ended', () => {
  it('has the rest of graceMs', async () => {
    const { ended } = await stop('leaves a job cleaning up');
    expect(await ended).toEqual({ code: 143, output: 'ready\ncleaned' });
  });

  it('is named if it takes longer', async () => {
    const { ended } = await stop('leaves a job cleaning up', 'SIGTERM', 500);
    expect(await ended).toEqual({
      code: 143,
      output: 'ready\nExiting after main has ended. Still cleaning up: Guard (closeSlowly).',
    });
  });
});

it('does not end the process for a failure of a runMain inside another', async () => {
  expect(await start('has a failed runMain inside it').ended).toEqual({
    code: 1,
    output: 'inner failure\ncleaned',
  });
});

it('lets a short cleanup outside main finish', async () => {
  const program = startNode([PROGRAM, 'in the work'], { CLEAN_OUTSIDE: '1' });
  await program.printed('ready');
  program.child.kill('SIGINT');
  expect(await program.ended).toEqual({ code: 130, output: 'ready\ncleaned\ncleaned outside' });
});

it('finishes its cleanups though Ctrl-C has ended the reader of its output too', async () => {
  const program = start('logs in its cleanups');
  await program.printed('ready');
  program.child.stdout.destroy();
  program.child.kill('SIGINT');
  expect(await program.ended).toEqual({ code: 0, output: 'ready\nlast cleanup' });
});

describe('output to a slow reader', () => {
  function startUnread(...args) {
    const child = spawn(process.execPath, [PROGRAM, ...args]);
    onTestFinished(() => void child.kill('SIGKILL'));
    return { child, exited: once(child, 'exit'), ready: once(child.stderr, 'data') };
  }

  it.each([
    ['prints and resolves', undefined, 0],
    ['prints and fails', undefined, 1],
    ['prints as it stops', 'SIGINT', 130],
    ['prints and hangs', 'SIGTERM', 143],
  ])('is whole when main %s', async (name, signal, code) => {
    const { child, exited, ready } = startUnread(name, 100);
    if (signal) await ready.then(() => child.kill(signal));
    await sleep(400);
    const output = (await child.stdout.toArray()).join('');
    expect([output.length, output.slice(-14)]).toEqual([2_000_014, 'the last line\n']);
    expect((await exited)[0]).toBe(code);
  });

  it.each(['prints and hangs', 'prints as it stops'])(
    'is not awaited for ever after a signal, when main %s',
    async (name) => {
      const { child, exited, ready } = startUnread(name, 500);
      await ready;
      child.kill('SIGTERM');
      expect((await exited)[0]).toBe(143);
    },
  );

  it('keeps the exit code if the reader goes away', async () => {
    const { child, exited, ready } = startUnread('prints as it stops');
    await ready;
    child.kill('SIGINT');
    await once(child.stdout, 'readable');
    await sleep(100);
    child.stdout.destroy();
    expect((await exited)[0]).toBe(130);
  });
});

describe('Ctrl-C at a terminal', () => {
  /** Runs `npm start` under util-linux's `script`, which gives it a terminal. */
  function startAtTerminal(name) {
    const scripts = { start: `exec node ../main.js '${name}' 600000` };
    const project = mkdtempSync(join(folder, 'project-'));
    writeFileSync(join(project, 'package.json'), JSON.stringify({ scripts }));
    const child = spawn('script', ['-qefc', 'exec npm start', '/dev/null'], { cwd: project });
    onTestFinished(() => void child.kill());
    let output = '';
    child.stdout.on('data', (text) => (output += text));
    const printed = (text) => expect.poll(() => output, { timeout: 30_000 }).toContain(text);
    return { pressCtrlC: () => child.stdin.write('\x03'), printed };
  }

  it('counts once, though npm passes it on to a program that has had it', async () => {
    const { pressCtrlC, printed } = startAtTerminal('cleans up slowly');
    await printed('ready');
    pressCtrlC();
    await printed('cleaned');
  });

  it('ends the program when it is pressed again', async () => {
    const { pressCtrlC, printed } = startAtTerminal('ignores the signal');
    await printed('ready');
    pressCtrlC();
    await printed('ignoring');
    await sleep(600);
    pressCtrlC();
    await printed('got a second signal, SIGINT');
  });
});

it('leaves signals to their default once main has ended', async () => {
  const { code, output } = await runModule(`
    import { runMain } from 'foundation-utils';
    await runMain(() => {});
    await runMain(() => console.log('ran again'));
    console.log(process.listenerCount('unhandledRejection'));
    setInterval(() => {}, 1000);
    process.kill(process.pid, 'SIGTERM');`);
  expect([code, output]).toEqual([null, 'ran again\n0']);
});

describe('a call that cannot work', () => {
  afterEach(() => void vi.unstubAllGlobals());

  it.each([
    [{ graceMs: -1 }, 'graceMs must be'],
    [{ graceMs: '5' }, 'graceMs must be'],
    [{ grace: 5 }, 'Unknown option "grace"'],
    [null, 'options must be an object'],
  ])('rejects for %o, and does not call main', async (options, message) => {
    const main = vi.fn();
    await expect(runMain(main, options)).rejects.toThrow(message);
    expect(main).not.toHaveBeenCalled();
  });

  it('rejects a main that is no function', async () => {
    await expect(runMain(Promise.resolve())).rejects.toThrow('main must be a function');
  });

  it.each([undefined, { env: {} }, { on() {} }])('says so if process is %o', async (standIn) => {
    const main = vi.fn();
    vi.stubGlobal('process', standIn);
    const run = runMain(main);
    vi.unstubAllGlobals();
    await expect(run).rejects.toThrow('runMain needs a `process`');
    expect(main).not.toHaveBeenCalled();
  });
});
