import fc from 'fast-check';
import { expect, test } from 'vitest';
import { useVirtualClock } from '../support/pool.js';
import { runTrial } from '../support/trial.js';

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
    createAttempts: rarely(3, 1, Infinity),
    maxConcurrentCreates: rarely(10, 1, 2),
    maxWaiting: rarely(1000, 0, 2),
    leakThresholdMs: rarely(Infinity, Infinity, 40),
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

async function play(trial, steps) {
  const inside = [];
  trial.onCallback = () => inside.shift()?.();
  for (const next of steps) {
    const act = () => ACTIONS[next.action][1](trial, next);
    if (next.reentrant) inside.push(act);
    else act();
    if ('ms' in next.after) await trial.advance(next.after.ms);
    else for (let turn = 0; turn < next.after.microtasks; turn++) await Promise.resolve();
  }
}

test(`the promises hold in ${RUNS} random runs`, { timeout: RUNS * 50 }, async () => {
  const { random } = Math;
  const steps = fc.array(step, { maxLength: 40, size: 'max' });
  const property = fc.asyncProperty(config, behaviours, steps, small(1e9), async (...drawn) => {
    Math.random = seeded(drawn[3]);
    await runTrial(drawn[0], drawn[1], (trial) => play(trial, drawn[2])).finally(
      () => (Math.random = random),
    );
  });
  const seed = process.env.SEED === undefined ? undefined : Number(process.env.SEED);
  const result = await fc.check(property, { numRuns: RUNS, ...(seed !== undefined && { seed }) });
  if (result.failed) {
    const command = SOAK ? 'npm run soak' : 'npx vitest run simulation';
    const report = `${fc.defaultReportMessage(result)}\nReplay: SEED=${result.seed} ${command}`;
    throw new Error(report, { cause: result.errorInstance });
  }
  expect(result.numRuns).toBe(RUNS);
});
