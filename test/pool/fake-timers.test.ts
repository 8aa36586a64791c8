import { Mutex, ResourcePool } from 'foundation-utils';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { runModule, startNode } from '../support/program.js';

afterEach(() => {
  vi.unstubAllGlobals();
  vi.useRealTimers();
});

const SCENARIOS = 'test/pool/programs/scenarios.cjs';
const scenarios = (await import('./programs/scenarios.cjs')).default;

describe.each([
  ['everything', {}],
  ['timers alone', { toFake: ['setTimeout', 'clearTimeout'] }],
])('with Vitest faking %s', (_what, options) => {
  const fakes = {
    install: () => vi.useFakeTimers(options),
    remove: () => vi.useRealTimers(),
    clear: () => vi.clearAllTimers(),
    tick: (ms) => vi.advanceTimersByTime(ms),
  };
  test.each(Object.keys(scenarios))('%s', async (name) => {
    await expect(scenarios[name]({ Mutex, ResourcePool }, fakes)).resolves.toBeUndefined();
  });
});

test.each(["{ apis: ['setTimeout'] }", '{ now: Date.now() }'])(
  'the same holds under node:test with %s',
  async (options) => {
    const result = await runModule(
      `import { mock } from 'node:test';
      import * as library from 'foundation-utils';
      import scenarios from './${SCENARIOS}';
      const install = () => mock.timers.enable(${options});
      const remove = () => mock.timers.reset();
      const clear = () => (remove(), install());
      for (const run of Object.values(scenarios)) {
        await run(library, { install, remove, clear, tick: (ms) => mock.timers.tick(ms) });
        remove();
      }
      console.log('done');`,
      ['--no-warnings'],
    );
    expect(result).toEqual({ code: 0, output: 'done' });
  },
);

test('the same holds under Jest', async () => {
  const config = JSON.stringify({
    rootDir: 'test/pool/programs',
    testRegex: 'jest',
    transform: {},
  });
  const jest = ['node_modules/jest/bin/jest.js', '--runInBand', '--config', config];
  const { code, output } = await startNode(jest).ended;
  expect(code, output).toBe(0);
});

test.each([0, 1, 2])(
  'a real timer that is up to %i ms early ends no wait early',
  async (earlyMs) => {
    const real = setTimeout;
    vi.stubGlobal('setTimeout', (callback, ms) => real(callback, Math.max(ms - earlyMs, 0)));
    const mutex = new Mutex(0);
    using _held = await mutex.lock();
    for (let timeoutMs = 0; timeoutMs < 15; timeoutMs += 0.7) {
      const start = performance.now();
      await expect(mutex.lock({ timeoutMs })).rejects.toThrow(/timed out/i);
      expect(performance.now() - start).toBeGreaterThanOrEqual(timeoutMs);
    }
  },
);
