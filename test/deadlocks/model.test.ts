// Random programs run against a model that is told, by the program itself, who holds what.

import fc from 'fast-check';
import { detectDeadlocks, KeyedMutex, Mutex, ResourcePool, Semaphore } from 'foundation-utils';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { sleep } from './support.js';

const [STEP_MS, AFTER_MS] = [10, 30];
const SEED = Number(process.env.SEED ?? 20_261_221);
const CAPACITIES = { mutex: 1, a: 1, b: 1, semaphore: 3, pool: 2 };

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** Each task takes its steps' locks one inside another, pausing after each. */
function programs(names) {
  const step = fc.record({
    name: fc.constantFrom(...names),
    weight: fc.constantFrom(1, 1, 2, 3),
    priority: fc.constantFrom(0, 0, 0, 1, -1),
    style: fc.constantFrom('using', 'helper', 'callback'),
    // The longest makes a slow holder.
    pauseMs: fc.constantFrom(0, 10, 10, 20, 70),
  });
  const task = fc.array(step, { minLength: 1, maxLength: 3 });
  return fc.array(task, { minLength: 1, maxLength: 6 });
}

function makeLocks() {
  const [mutex, keys, semaphore] = [new Mutex(), new KeyedMutex(), new Semaphore(3)];
  const pool = new ResourcePool({ maxSize: 2, acquireTimeoutMs: Infinity }, () => ({}));
  const keyed = (key) => [(how) => keys.lock(key, how), (...args) => keys.withLock(key, ...args)];
  return {
    mutex: [(how) => mutex.lock(how), (...args) => mutex.withLock(...args)],
    semaphore: [(how) => semaphore.acquire(how), (...args) => semaphore.use(...args)],
    pool: [(how) => pool.acquire(how), (...args) => pool.use(...args)],
    a: keyed('a'),
    b: keyed('b'),
    ab: [(how) => keys.lockAll(['a', 'b'], how)],
    bc: [(how) => keys.lockAll(['c', 'b'], how)],
  };
}

/** Starts the program, and gives each task's record of what it holds and awaits. */
function start(program) {
  const locks = makeLocks();
  let arrivals = 0;
  async function run(task, [step, ...rest]) {
    if (step === undefined) return;
    const { name, priority, style, pauseMs } = step;
    const weight = name === 'semaphore' ? step.weight : 1;
    const options = name === 'semaphore' ? { priority, weight } : { priority };
    const [take, use] = locks[name];
    const work = async () => {
      task.wait = undefined;
      task.holds.push({ name, weight });
      if (pauseMs > 0) await sleep(pauseMs);
      await run(task, rest).finally(() => task.holds.pop());
    };
    task.wait = { name, weight, priority, arrival: arrivals++, since: performance.now() };
    if (style === 'callback' && use !== undefined) return use(work, options);
    using _held = await (style === 'helper' ? (async () => take(options))() : take(options));
    await work();
  }
  return program.map((steps) => {
    const task = { holds: [], wait: undefined, fate: 'running' };
    run(task, steps).then(
      () => (task.fate = 'done'),
      (error) => Object.assign(task, { fate: error.code, wait: undefined }),
    );
    return task;
  });
}

/** The tasks that `task` cannot be served before, if all but `waiting` run to their end. */
function blockersOf(task, waiting) {
  const { name, weight, priority, arrival } = task.wait;
  const heldBy = ({ holds }) => holds.reduce((sum, h) => sum + (h.name === name ? h.weight : 0), 0);
  const free = waiting.reduce((left, other) => left - heldBy(other), CAPACITIES[name]);
  if (weight > free) return waiting.filter((other) => heldBy(other) > 0);
  return waiting
    .filter(({ wait }) => wait.name === name && wait.weight > free)
    .filter(({ wait }) => (wait.priority - priority || arrival - wait.arrival) > 0)
    .toSorted((a, b) => b.wait.priority - a.wait.priority || a.wait.arrival - b.wait.arrival)
    .slice(0, 1);
}

/** Those of `waiting` that must be rejected. */
function victimsAmong(waiting) {
  const served = waiting.find((task) => blockersOf(task, waiting).length === 0);
  if (served !== undefined) return victimsAmong(waiting.filter((task) => task !== served));
  const reachedFrom = (task) => {
    const reached = new Set(blockersOf(task, waiting));
    for (const other of reached) for (const next of blockersOf(other, waiting)) reached.add(next);
    return [...reached];
  };
  const victim = waiting.find((task) =>
    reachedFrom(task).every(
      (o) => reachedFrom(o).includes(task) && o.wait.arrival <= task.wait.arrival,
    ),
  );
  return victim ? [victim, ...victimsAmong(waiting.filter((task) => task !== victim))] : [];
}

/** Runs `property`, which says whether its program had a deadlock, on programs of both kinds. */
async function check(names, numRuns, property) {
  let deadlocks = 0;
  const counting = async (program) => {
    vi.clearAllTimers();
    if (await property(program)) deadlocks++;
  };
  await fc.assert(fc.asyncProperty(programs(names), counting), { seed: SEED, numRuns });
  expect(Math.min(deadlocks, numRuns - deadlocks)).toBeGreaterThan(numRuns / 5);
}

it('rejects the very waits that the model does, when it does', async () => {
  await check(Object.keys(CAPACITIES), 400, async (program) => {
    using _detector = detectDeadlocks({ afterMs: AFTER_MS });
    const tasks = start(program);
    const victims = new Set();
    await vi.advanceTimersByTimeAsync(0);
    for (let step = 0; step < 300 && tasks.some(({ fate }) => fate === 'running'); step++) {
      const cutoff = performance.now() + STEP_MS - AFTER_MS;
      const due = tasks.filter(({ wait }) => wait?.since <= cutoff);
      for (const victim of victimsAmong(due)) victims.add(victim);
      await vi.advanceTimersByTimeAsync(STEP_MS);
      const rejected = tasks.map(({ fate }) => fate === 'ERR_DEADLOCK');
      expect(rejected).toEqual(tasks.map((task) => victims.has(task)));
    }
    expect(tasks.filter((task) => task.fate !== 'done' && !victims.has(task))).toEqual([]);
    return victims.size > 0;
  });
});

it('reports exactly the programs that hang without it, and lets each end', async () => {
  const fatesOf = async (program) => {
    const tasks = start(program);
    await vi.advanceTimersByTimeAsync(5000);
    return tasks.map(({ fate }) => fate);
  };
  await check([...Object.keys(CAPACITIES), 'ab', 'bc'], 300, async (program) => {
    const hangs = (await fatesOf(program)).includes('running');
    using _detector = detectDeadlocks({ afterMs: AFTER_MS });
    const failures = (await fatesOf(program)).filter((fate) => fate !== 'done');
    expect([...new Set(failures)]).toEqual(hangs ? ['ERR_DEADLOCK'] : []);
    return hangs;
  });
});
