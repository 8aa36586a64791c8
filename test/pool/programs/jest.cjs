const library = require('../../../dist/cjs/entries/index.js');
const scenarios = require('./scenarios.cjs');

afterEach(() => jest.useRealTimers());

const controls = (options) => ({
  install: () => jest.useFakeTimers(options),
  remove: () => jest.useRealTimers(),
  clear: () => jest.clearAllTimers(),
  tick: (ms) => jest.advanceTimersByTime(ms),
});

describe.each([{}, { doNotFake: ['performance', 'Date'] }])('with %j', (options) => {
  test.each(Object.keys(scenarios))(
    '%s',
    (name) => scenarios[name](library, controls(options)),
    30_000,
  );
});

test('legacy fakes, which show no clock, still end a wait', async () => {
  jest.useFakeTimers({ legacyFakeTimers: true });
  const pool = new library.ResourcePool({ maxSize: 1 }, () => ({}));
  await pool.acquire();
  const wait = pool.acquire({ timeoutMs: 5000 });
  jest.advanceTimersByTime(4000);
  expect(pool.stats().waiting).toBe(1);
  jest.advanceTimersByTime(1000);
  await expect(wait).rejects.toThrow('Timed out');
});
