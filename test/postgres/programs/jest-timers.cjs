const { newDb } = require('pg-mem');
const { Pool } = require('../../../dist/cjs/entries/postgres.js');

beforeEach(() => jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate'] }));
afterEach(() => jest.useRealTimers());

const POOLS = [
  ['PostgreSQL', () => ({ connectionString: process.env.TEST_DATABASE_URL })],
  ['pg-mem', () => ({ Client: newDb().adapters.createPg().Client })],
];

describe.each(POOLS)('on %s', (_, options) => {
  test('a new pool has no timer', async () => {
    const pool = new Pool(options());
    expect(jest.getTimerCount()).toBe(0);
    jest.runAllTimers();
    await pool.end();
  });

  test('nor has one whose clients are all lent, and an idle client times out', async () => {
    const pool = new Pool(options());
    await pool.query('SELECT 1');
    const client = await pool.connect();
    expect(jest.getTimerCount()).toBe(0);
    client.release();
    jest.runAllTimers();
    expect(pool.totalCount).toBe(0);
    await pool.end();
  });

  test('a client that min keeps needs no timer', async () => {
    const pool = new Pool({ ...options(), min: 1 });
    await pool.query('SELECT 1');
    jest.runAllTimers();
    expect(pool.idleCount).toBe(1);
    await pool.end();
  });
});
