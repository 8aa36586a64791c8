import type pg from 'pg';
import { now } from '../core/timer.js';
import { waitFor } from '../core/wait.js';
import { HookTimeoutError } from '../pool/index.js';
import type { Lease } from '../pool/index.js';
import { internalsOf } from '../pool/internals.js';
import type { ResourcePool } from '../pool/index.js';
import { isLost } from './client-state.js';

/**
 * Gives up a transaction or a lock by `statement`, and ends the lease. If that fails or outlasts
 * `validateTimeoutMs` the connection is destroyed, which gives it up just as surely: so the error
 * goes to the pool's `error` event, and does not hide the one that the caller may be unwinding from.
 */
export async function letGo(
  pool: ResourcePool<pg.Client>,
  lease: Lease<pg.Client>,
  statement: (client: pg.Client) => Promise<unknown>,
): Promise<void> {
  if (isLost(lease.resource)) return lease.discard();
  const { settings } = internalsOf(pool);
  const timeout = (): Error => new HookTimeoutError('reset', settings.validateTimeoutMs);
  try {
    await waitFor(
      statement(lease.resource),
      undefined,
      now() + settings.validateTimeoutMs,
      timeout,
    );
    lease.cleanupNow();
  } catch (error) {
    const client = lease.resource;
    lease.discard();
    internalsOf(pool).reportError(error, client);
  }
}
