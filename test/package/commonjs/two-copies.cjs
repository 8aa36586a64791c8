// Run where Node cannot require an ES module, so that each build is a copy of its own.

const commonJs = require('foundation-utils/postgres');

async function begin(maker, user) {
  const pool = maker.postgresPool(() => Promise.reject(new Error('the pool was asked')), {
    minSize: 0,
  });
  const outcome = await user.transaction(pool).catch((error) => error.cause.message);
  await pool.close();
  return outcome;
}

async function main() {
  const esModule = await import('foundation-utils/postgres');
  const twoCopies = esModule.transaction !== commonJs.transaction;
  const outcomes = [await begin(esModule, commonJs), await begin(commonJs, esModule)];
  console.log(JSON.stringify({ twoCopies, outcomes }));
}

void main();
