import fc from 'fast-check';
import { expect, test } from 'vitest';
import { GroupTrial } from '../support/group-trial.js';
import { useVirtualClock } from '../support/pool.js';
import { runAndFinish, runTrial } from '../support/trial.js';

useVirtualClock();

const SOAK = import.meta.env.MODE === 'soak';
const RUNS = SOAK ? 200_000 : 2_000;

const small = (max) => fc.integer({ min: 1, max });
const rarely = (usual, ...others) => fc.constantFrom(usual, usual, ...others);

const config = fc
  .record({
    maxSize: small(4),
    minSize: fc.nat(4),
    acquireTimeoutMs: fc.constantFrom(200, 20, Infinity),
    createTimeoutMs: fc.constantFrom(100, 30),
    destroyTimeoutMs: fc.constantFrom(100, 30),
    validateTimeoutMs: fc.constantFrom(100, 30),
    validateAfterIdleMs: rarely(0, 25),
    maxIdleMs: rarely(Infinity, 0, 150),
    healthCheckIntervalMs: rarely(Infinity, 130),
    maxLifetimeMs: rarely(Infinity, 170),
    maxUses: rarely(Infinity, 1, 3),
    createAttempts: rarely(undefined, 3, 1, Infinity),
    maxConcurrentCreates: rarely(10, 1, 2),
    maxWaiting: rarely(1000, 0, 2),
    leakThresholdMs: rarely(Infinity, Infinity, 40),
    fifo: rarely(false, true),
    retryCreate: rarely(
      undefined,
      undefined,
      () => 15,
      (_, attempt) => attempt < 2,
    ),
  })
  .map((drawn) => ({ ...drawn, minSize: Math.min(drawn.minSize, drawn.maxSize) }));

// 120 ms is past every hook timeout, so that answer comes late.
const answers = (...extra) =>
  fc.array(
    fc.oneof(
      fc.constantFrom('succeeds', 'resolves', 5, 'slow'),
      fc.constantFrom('succeeds', 'throws', 'rejects', 'hangs', 120, ...extra),
    ),
    { minLength: 1, maxLength: 12 },
  );

const behaviours = fc.record(
  { create: answers(), destroy: answers(), validate: answers('refuses'), reset: answers() },
  { requiredKeys: ['create', 'destroy'] },
);

const pick = (items, { which }) => items[which % items.length];
const asking = (method) => (trial, step) => {
  const onLease = step.which % 4 ? undefined : (caller) => trial.end(caller, 'returnResource');
  trial.ask({ method, timeoutMs: step.timeoutMs, priority: step.priority, onLease });
};
const ending = (how) => (trial, step) => {
  const holder = pick(trial.holders, step);
  if (holder) trial.end(holder, how);
};

/** Each action, and how often it is drawn. */
const ACTIONS = {
  acquire: [16, asking('acquire')],
  tryAcquire: [3, asking('tryAcquire')],
  return: [10, ending('returnResource')],
  discard: [3, ending('discard')],
  takeOwnership: [2, ending('takeOwnership')],
  endAgain: [
    2,
    (trial, step) => {
      const ended = trial.callers.filter((caller) => caller.lease?.disposed);
      if (ended.length > 0) trial.end(pick(ended, step), step.which % 2 ? 'discard' : 'cleanupNow');
    },
  ],
  abort: [3, (trial, step) => pick(trial.waiters, step)?.controller.abort()],
  invalidate: [
    3,
    (trial, step) => {
      const resource = pick(trial.backend.resources, step);
      if (resource) trial.invalidate(resource);
    },
  ],
  invalidateCreating: [
    1,
    (trial) => trial.backend.pending.find((call) => call.hook === 'create')?.invalidate(),
  ],
  invalidateAll: [1, (trial) => trial.invalidateAll()],
  resize: [
    4,
    (trial, { which }) => {
      const [maxSize, minSize] = [1 + (which % 5), which % 3];
      trial.resize(
        [{ maxSize, minSize }, { maxSize }, { maxSize, minSize: 0 }, { minSize }][which % 4],
      );
    },
  ],
  healthCheck: [2, (trial) => trial.chore('healthCheck')],
  ready: [1, (trial) => trial.chore('ready')],
  close: [1, (trial, step) => trial.close(pick([0, 40, 300], step))],
};

const step = fc.record({
  action: fc.constantFrom(
    ...Object.entries(ACTIONS).flatMap(([name, [weight]]) => Array(weight).fill(name)),
  ),
  pool: fc.nat(11),
  which: fc.nat(11),
  timeoutMs: rarely(undefined, 0, 35, Infinity),
  priority: rarely(undefined, 1, -1),
  // From inside the next hook or listener, instead of from outside the pool.
  reentrant: rarely(false, false, true),
  after: fc.oneof(
    fc.record({ microtasks: fc.nat(12) }),
    fc.record({ ms: fc.constantFrom(0, 0, 5, 30, 110) }),
  ),
});

/** Makes the pool's jitter a function of the run's seed too. */
function seeded(state) {
  return () => (state = (state * 48271) % 2147483647) / 2147483647;
}

/** `trials` are the pools that the steps choose from, and `clock` moves the time for them all. */
async function play(trials, clock, steps) {
  const inside = [];
  for (const trial of trials) trial.onCallback = () => inside.shift()?.();
  for (const next of steps) {
    const act = () => ACTIONS[next.action][1](trials[next.pool % trials.length], next);
    if (next.reentrant) inside.push(act);
    else act();
    if ('ms' in next.after) await clock.advance(next.after.ms);
    else for (let turn = 0; turn < next.after.microtasks; turn++) await Promise.resolve();
  }
}

/** Calls `run` with each of many values of `arbitrary`, and throws a report if any call fails. */
async function check(arbitrary, run) {
  const { random } = Math;
  const property = fc.asyncProperty(arbitrary, small(1e9), async (drawn, jitterSeed) => {
    Math.random = seeded(jitterSeed);
    await run(drawn).finally(() => (Math.random = random));
  });
  const seed = process.env.SEED === undefined ? undefined : Number(process.env.SEED);
  const result = await fc.check(property, { numRuns: RUNS, ...(seed !== undefined && { seed }) });
  if (result.failed) {
    const command = SOAK ? 'npm run soak' : 'npx vitest run simulation';
    const report = `${fc.defaultReportMessage(result)}\nReplay: SEED=${result.seed} ${command}`;
    throw new Error(report, { cause: result.errorInstance });
  }
  expect(result.numRuns).toBe(RUNS);
}

const steps = (maxLength) => fc.array(step, { maxLength, size: 'max' });

test(`the promises hold in ${RUNS} random runs`, { timeout: RUNS * 50 }, () =>
  check(fc.record({ config, behaviours, steps: steps(40) }), (drawn) =>
    runTrial(drawn.config, drawn.behaviours, (trial) => play([trial], trial, drawn.steps)),
  ),
);

test(`and in ${RUNS} random runs of a group`, { timeout: RUNS * 100 }, () => {
  const pools = fc.array(fc.record({ config, behaviours }), { minLength: 2, maxLength: 4 });
  return check(fc.record({ maxSize: small(5), pools, steps: steps(70) }), (drawn) =>
    runAndFinish(
      () => new GroupTrial(drawn.maxSize, drawn.pools),
      (group) => play(group.trials, group, drawn.steps),
    ),
  );
});
