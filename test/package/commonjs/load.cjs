const tryEntries = require('./entries.cjs');

async function main() {
  const sameAsImport = [
    require('foundation-utils').Mutex === (await import('foundation-utils')).Mutex,
    require('foundation-utils/guards').Guard === (await import('foundation-utils/guards')).Guard,
    require('foundation-utils/postgres').transaction ===
      (await import('foundation-utils/postgres')).transaction,
    require('foundation-utils/transport').HttpTransport ===
      (await import('foundation-utils/transport')).HttpTransport,
  ];
  console.log(JSON.stringify({ shared: await tryEntries(), sameAsImport }));
}

void main();
