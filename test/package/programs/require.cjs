const { Guard, ResourcePool } = require('foundation-utils');
const { defer } = require('foundation-utils/guards');
const { jsonRpcHandler } = require('foundation-utils/transport');

async function main() {
  const pool = new ResourcePool({}, () => jsonRpcHandler({ greet: () => 'hello' }));
  const call = '{ "jsonrpc": "2.0", "method": "greet", "id": 1 }';
  const { result } = JSON.parse(await pool.use((handler) => handler.handleText(call)));
  await pool.close();

  const imported = await import('foundation-utils');
  const sameClasses = defer(() => {}) instanceof Guard && imported.Guard === Guard;
  console.log(JSON.stringify({ result, destroyed: pool.stats().destroyed, sameClasses }));
}

void main();
