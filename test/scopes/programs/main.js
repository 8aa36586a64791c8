// Programs for run-main.test.ts, which names one as the argument and sends it signals.

import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { defer, ResourcePool, runMain, ScopedBuilder, StatedScope } from 'foundation-utils';

const say = (text) => () => console.log(text);
const hang = () => new Promise(() => {});
const raise = (message) => () => {
  throw new Error(message);
};

/** Says `text`, and returns once the signal has aborted. */
async function waitForStop(signal, text = 'ready') {
  console.log(text);
  await once(signal, 'abort');
}

/** Says that it is ready, and rejects as Node's own functions do on an abort. */
async function sleepUntilStop(signal) {
  console.log('ready');
  await sleep(600_000, undefined, { signal });
}

function printALot(stream) {
  for (let line = 0; line < 2000; line++) stream.write(`${'x'.repeat(999)}\n`);
  stream.write('the last line\n');
}

const PROGRAMS = {
  resolves: async () => 'ignored',
  'sets its own code': () => void (process.exitCode = 7),
  'leaves work running': () => void setTimeout(say('finished later'), 100),
  throws: raise('sync failure'),
  'rejects with undefined': () => Promise.reject(),
  'fails with an abort of its own': () => sleep(1, undefined, { signal: AbortSignal.abort() }),

  async 'fails three times'() {
    setInterval(() => {}, 1000);
    await using _outer = defer(raise('outer cleanup'));
    await using _inner = defer(raise('inner cleanup'));
    throw new Error('the work');
  },

  'in a setup': (signal) =>
    new ScopedBuilder()
      .withRollback(say('make 1'), say('undo 1'))
      .withRollback(() => waitForStop(signal), say('undo 2'))
      .withRollback(say('make 3'), say('undo 3'))
      .execute(say('work'), { signal }),

  async 'in parallel setups'(signal) {
    await using scope = new StatedScope('undo');
    scope.defer(say('cleaned'));
    const wait = () => sleep(600_000, undefined, { signal });
    const setups = [wait, () => wait().finally(() => sleep(5)), () => sleepUntilStop(signal)];
    await Promise.all(setups.map(async (setup) => scope.acquire(setup)));
  },

  async 'in the work'(signal) {
    setInterval(() => {}, 1000);
    await using _cleanup = defer(() => sleep(20).then(say('cleaned')));
    await sleepUntilStop(signal);
  },

  async 'in a cleanup'(signal) {
    await using _last = defer(say('last cleanup'));
    await using _slow = defer(() => waitForStop(signal).then(say('first cleanup')));
  },

  async 'stops by itself'(signal) {
    await waitForStop(signal);
    console.log(`${signal.reason.name}: ${signal.reason.message}`);
  },

  async 'ignores the signal'(signal) {
    await waitForStop(signal);
    console.log('ignoring');
    await hang();
  },

  async 'fails in a cleanup'(signal) {
    await using _cleanup = defer(raise('disk is busy'));
    await sleepUntilStop(signal);
  },

  async 'has its cleanup aborted too'(signal) {
    await using _cleanup = defer(() => sleep(1, undefined, { signal }));
    await sleepUntilStop(signal);
  },

  async 'fails for another reason'(signal) {
    await waitForStop(signal);
    throw new Error('could not save', { cause: signal.reason });
  },

  'hangs in a step': (signal) =>
    new ScopedBuilder()
      .withResource(1, () => (console.log('hanging'), hang()))
      .as('database')
      .withResource(2, async function closeQueue() {})
      .execute(() => sleepUntilStop(signal)),

  async 'hangs in a guard'(signal) {
    await using _cleanup = defer(function flushLogs() {
      console.log('hanging');
      return hang();
    });
    await sleepUntilStop(signal);
  },

  async 'hangs in a pool'(signal) {
    await using pool = new ResourcePool({ name: 'orders' }, () => ({}));
    await pool.acquire();
    using _last = defer(say('hanging'));
    await sleepUntilStop(signal);
  },

  'hangs in the work of a builder': (signal) =>
    new ScopedBuilder().execute(() => waitForStop(signal).then(say('hanging')).then(hang)),

  async 'cleans up slowly'(signal) {
    await using _cleanup = defer(() => sleep(500).then(say('cleaned')));
    await sleepUntilStop(signal);
  },

  async 'fails and then hangs'(signal) {
    await new ScopedBuilder()
      .withResource(1, () => (console.log('hanging'), hang()))
      .withResource(2, raise('disk is busy'))
      .execute(() => sleepUntilStop(signal));
  },

  async 'leaves a wait unawaited'(signal) {
    await using _cleanup = defer(() => sleep(50).then(say('cleaned')));
    const later = sleep(600_000, undefined, { signal });
    await sleepUntilStop(signal);
    await later;
  },

  async 'leaves a failure unawaited'(signal) {
    await using _cleanup = defer(() => sleep(50).then(say('cleaned')));
    await waitForStop(signal);
    void Promise.reject(new Error('in the background'));
  },

  async 'leaves a wait that fails late'(signal) {
    const later = waitForStop(signal)
      .then(() => sleep(100))
      .then(() => signal.throwIfAborted());
    await sleep(600_000, undefined, { signal });
    await later;
  },

  'leaves a job cleaning up'(signal) {
    const job = async (cleanup) => {
      await using _cleanup = defer(cleanup);
      await sleep(600_000, undefined, { signal });
    };
    console.log('ready');
    const closeSlowly = () => sleep(2500).then(say('cleaned'));
    return Promise.all([job(() => {}), job(closeSlowly)]);
  },

  async 'has a failed runMain inside it'() {
    await using _cleanup = defer(say('cleaned'));
    await runMain(() => Promise.reject('inner failure'));
    await sleep(1500);
  },

  'gets the signal in sync code'(signal) {
    setInterval(() => {}, 1000);
    signal.addEventListener('abort', say('aborted'));
    execFileSync('sh', ['-c', 'kill -TERM $PPID']);
  },

  async 'logs in its cleanups'(signal) {
    await using _last = defer(() => console.error('last cleanup'));
    for (const text of ['one', 'two', 'three']) {
      await using _step = defer(() => sleep(20).then(say(text)));
      if (!signal.aborted) await waitForStop(signal);
    }
  },

  'prints and resolves': () => printALot(process.stdout),

  'prints and fails'() {
    printALot(process.stdout);
    throw new Error('failed');
  },

  async 'prints as it stops'(signal) {
    using _cleanup = defer(() => printALot(process.stdout));
    console.error('ready');
    await sleep(600_000, undefined, { signal });
  },

  async 'prints and hangs'(signal) {
    printALot(process.stdout);
    console.error('ready');
    await once(signal, 'abort');
    await hang();
  },
};

const [name, graceMs] = process.argv.slice(2);
const listeners = () =>
  process
    .eventNames()
    .filter((event) => event !== 'unhandledRejection')
    .map((event) => process.listenerCount(event));
// After a signal, the listener for rejections stays until the exit that follows.
const before = String(listeners());
await using _outside = defer(async () => {
  if (process.env.CLEAN_OUTSIDE) await sleep(100).then(say('cleaned outside'));
});
await runMain(PROGRAMS[name], graceMs ? { graceMs: Number(graceMs) } : undefined);
if (String(listeners()) !== before) console.log('A listener was left behind');
