const { postgresPool, transaction } = require('foundation-utils/postgres');
const tryEntries = require('./entries.cjs');

test('the entries load, and share their classes', async () => {
  expect(await tryEntries()).toEqual({ root: true, guards: true, postgres: true, transport: true });
});

test('one transaction commits and another rolls back', async () => {
  const pool = postgresPool(process.env.DATABASE_URL);
  await pool.use((client) => client.query('CREATE TABLE notes (state text)'));
  for (const state of ['rollback', 'commit']) {
    const tx = await transaction(pool);
    await tx.resource.query('INSERT INTO notes VALUES ($1)', [state]);
    tx.setState(state);
    await tx.cleanupNow();
  }
  const { rows } = await pool.use((client) => client.query('SELECT state FROM notes'));
  await pool.close();
  expect(rows).toEqual([{ state: 'commit' }]);
}, 60_000);
