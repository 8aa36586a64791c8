import type { WaitOptions } from '../core/wait.js';
import { untrack } from '../guards/tracking.js';
import { Mutex } from '../locks/mutex.js';

/** For each pool, a mutex for each key that is held or waited for. */
const mutexesOf = new WeakMap<object, Map<string, Mutex<undefined>>>();

/**
 * Waits until no other user of `pool` holds or awaits `key` at the server, and gives the function
 * that ends this turn. Waiters that each took a connection could leave none for the holder's work.
 */
export async function takeTurn(pool: object, key: string, wait: WaitOptions): Promise<() => void> {
  const mutexes = mutexesOf.get(pool) ?? new Map<string, Mutex<undefined>>();
  const mutex = mutexes.get(key) ?? new Mutex(undefined);
  mutexesOf.set(pool, mutexes.set(key, mutex));
  const turn = untrack(await mutex.lock(wait));
  return () => {
    if (turn.disposed) return;
    turn.unlock();
    if (!mutex.isLocked) mutexes.delete(key);
  };
}
