// The ways in which pg.Pool opens connections differently from a `ResourcePool`.

import type pg from 'pg';
import { now } from '../../core/clock.js';
import type { ResourcePool } from '../../pool/index.js';
import { internalsOf } from '../../pool/internals.js';
import { isConnectTimeout } from './errors.js';

/** How long callers wait for a lent client while new connections are refused. */
const RELEASE_WAIT_MS = 1000;

/** pg.Pool's `min` keeps connections from idling out, and never opens one. */
export function keepWithoutFilling(pool: ResourcePool<pg.Client>, min: number): void {
  let kept = 0;
  const follow = (): void => {
    const { totalResources, minSize, maxSize } = pool.stats();
    // A `minSize` from the user's own `resize` stands.
    if (pool.isClosed || minSize !== kept) return;
    kept = Math.min(Math.ceil(min), totalResources, maxSize);
    if (kept !== minSize) pool.resize({ minSize: kept });
  };
  for (const event of ['create', 'destroy'] as const) pool.on(event, follow);
  // A client that is taken over leaves with no `destroy`.
  internalsOf(pool).watchLoans((_, isLent) => isLent || queueMicrotask(follow));
}

/** In pg.Pool a connection that cannot be opened fails one caller, and the next gets a new try. */
export function failOneCallerAtATime(pool: ResourcePool<pg.Client>): void {
  const internals = internalsOf(pool);
  const { acquireTimeoutMs, createTimeoutMs } = internals.settings;
  // The caller who caused that create has timed out already, and the next is not to blame.
  internals.attemptPerCaller(
    (cause) => acquireTimeoutMs > createTimeoutMs || !isConnectTimeout(cause),
  );
}

/**
 * While creates fail, a pool has its callers wait for the clients that it has. pg.Pool has no
 * timeout by default, and those may be out for good, as for `LISTEN`. So they fail with the
 * create's error once none has come back for a second.
 */
export function failWaitersWhenStuck(pool: ResourcePool<pg.Client>): void {
  const internals = internalsOf(pool);
  let since: number | undefined;
  pool.on('create', () => (since = undefined));
  internals.watchLoans((_, isLent) => isLent || (since = undefined));
  pool.on('error', (error, { hook }) => {
    if (hook !== 'create' || pool.stats().totalResources === 0) return;
    if (now() - (since ??= now()) >= RELEASE_WAIT_MS) internals.failWaiters(error);
  });
}
