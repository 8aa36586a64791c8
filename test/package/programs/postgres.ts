import { postgresPool, transaction } from 'foundation-utils/postgres';

await using pool = postgresPool(process.argv[2] ?? '');
await pool.use((client) => client.query('CREATE TABLE notes (state text)'));

for (const state of ['rollback', 'commit'] as const) {
  await using tx = await transaction(pool);
  await tx.resource.query('INSERT INTO notes VALUES ($1)', [state]);
  tx.setState(state);
  // @ts-expect-error The client has pg's type, not `any`.
  tx.resource.missing?.();
}

const { rows } = await pool.use((client) => client.query('SELECT state FROM notes'));
console.log(JSON.stringify(rows));
