const { mock, test } = require('node:test');
const testTimeouts = require('./timeouts.cjs');

for (const config of [undefined, { apis: ['setTimeout'] }]) {
  testTimeouts((name, body) => test(name, { timeout: 20_000 }, body), {
    install: () => mock.timers.enable(config),
    advance: (ms) => mock.timers.tick(ms),
    remove: () => mock.timers.reset(),
  });
}
