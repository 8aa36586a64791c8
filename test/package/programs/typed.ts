import { Guard, ResourcePool } from 'foundation-utils';
import { defer } from 'foundation-utils/guards';
import { jsonRpcHandler } from 'foundation-utils/transport';

const pool = new ResourcePool({}, () => jsonRpcHandler({ greet: () => 'hello' }));
let reply: string | undefined;
{
  await using owned = pool;
  using lease = await owned.acquire();
  reply = await lease.resource.handleText('{ "jsonrpc": "2.0", "method": "greet", "id": 1 }');
  // @ts-expect-error The resource keeps its type, so the declarations have been found.
  lease.resource.missing?.();
}

const { result } = JSON.parse(reply ?? '');
const sameClasses = defer(() => {}) instanceof Guard;
console.log(JSON.stringify({ result, destroyed: pool.stats().destroyed, sameClasses }));
