import { expect, test } from 'vitest';
import { useVirtualClock } from '../support/pool.js';
import { runTrial } from '../support/trial.js';

useVirtualClock();

const ANSWERS = ['succeeds', 'throws', 'rejects', 'slow', 'hangs'];
const WORKS = ['succeeds', 'slow'];
const CONFIG = {
  maxSize: 3,
  minSize: 1,
  acquireTimeoutMs: 400,
  createTimeoutMs: 100,
  destroyTimeoutMs: 80,
  validateTimeoutMs: 60,
};
const MATRIX = ANSWERS.flatMap((create) =>
  ANSWERS.flatMap((validate) =>
    ANSWERS.flatMap((reset) => ANSWERS.map((destroy) => ({ create, validate, reset, destroy }))),
  ),
);

test('the matrix has every combination', () => {
  expect(new Set(MATRIX.map((row) => JSON.stringify(row))).size).toBe(625);
});

test.each(MATRIX)(
  'the promises hold when create $create, validate $validate, reset $reset and destroy $destroy',
  async (behaviours) => {
    // Two creates work whatever the row says, so that the other three hooks are reached too.
    const create = WORKS.includes(behaviours.create)
      ? behaviours.create
      : [behaviours.create, 'succeeds', 'succeeds', behaviours.create];
    const { backend } = await runTrial(CONFIG, { ...behaviours, create }, async (trial) => {
      for (let step = 0; step < 24; step++) {
        for (const holder of trial.holders) {
          trial.end(holder, holder.resource.uses === 3 ? 'discard' : 'returnResource');
        }
        if (step % 6 === 0) for (let caller = 0; caller < 6; caller++) trial.ask();
        if (step % 6 === 1) trial.waiters.at(-1)?.controller.abort();
        await trial.advance(30);
      }
      expect(trial.backend.calls.reset).toBeGreaterThan(0);
      if (WORKS.includes(behaviours.reset)) expect(trial.backend.calls.validate).toBeGreaterThan(0);
    });
    expect(backend.peak).toBe(CONFIG.maxSize);
  },
);
