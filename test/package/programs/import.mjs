import { Guard, ResourcePool } from 'foundation-utils';
import { defer } from 'foundation-utils/guards';
import { jsonRpcHandler } from 'foundation-utils/transport';

const pool = new ResourcePool({}, () => jsonRpcHandler({ greet: () => 'hello' }));
const call = '{ "jsonrpc": "2.0", "method": "greet", "id": 1 }';
const { result } = JSON.parse(await pool.use((handler) => handler.handleText(call)));
await pool.close();

const sameClasses = defer(() => {}) instanceof Guard;
console.log(JSON.stringify({ result, destroyed: pool.stats().destroyed, sameClasses }));
