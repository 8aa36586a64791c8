// For Node, Bun and Deno, which run these files as they are, with their own `using`.

import { ResourcePool } from 'foundation-utils';
import { smoke } from './smoke.js';

// This pool is never closed and has timers set, so the process ends only if they let it.
const pool = new ResourcePool({ minSize: 0 }, { create: async () => ({}), validate: () => true });
await Promise.all([pool.use(() => {}), pool.use(() => {})]);

console.log(await smoke({ asyncContext: true, promiseHooks: !globalThis.Bun && !globalThis.Deno }));
