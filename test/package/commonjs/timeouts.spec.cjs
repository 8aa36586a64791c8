const testTimeouts = require('./timeouts.cjs');

jest.setTimeout(20_000);

describe.each([
  ['modern', {}],
  ['modern, with the real performance', { doNotFake: ['performance'] }],
  ['legacy', { legacyFakeTimers: true }],
])('fake timers: %s', (_kind, config) => {
  testTimeouts(test, {
    install: () => jest.useFakeTimers(config),
    advance: (ms) => jest.advanceTimersByTime(ms),
    remove: () => jest.useRealTimers(),
  });
});
