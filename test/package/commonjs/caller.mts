// An ES module that takes the package's objects from a CommonJS one.

import { Mutex } from 'foundation-utils';
import type { Guard } from 'foundation-utils/guards';
import { postgresPool, transaction } from 'foundation-utils/postgres';
import { guarded, mutex, pool, read } from './service.cjs';

export const sameGuard: Guard<number> = guarded;
export const sameMutex: Mutex<string[]> = mutex;
export const begin = () => transaction(pool);
export const another = postgresPool('postgres://unused.invalid', { minSize: 0 });

console.log(JSON.stringify({ read: await read(), sameClass: mutex instanceof Mutex }));
