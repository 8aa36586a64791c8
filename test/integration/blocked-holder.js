// Takes a lock, and blocks its event loop for longer than a cut-off holder would keep it. It prints
// whether it still had the lock afterwards.

import { setTimeout as sleep } from 'node:timers/promises';
import { AdvisoryLock, postgresPool } from 'foundation-utils/postgres';

const pool = postgresPool(process.argv[2]);
const outcome = await new AdvisoryLock(pool, 'blocked')
  .withLock(async () => {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 26_000);
    await sleep(5000);
    return 'kept';
  })
  .catch((error) => error.message);
await pool.close();
console.log(outcome);
