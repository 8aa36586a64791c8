// Programs test for the messages of pg.Pool's errors, so `Pool` uses the same words. The error of
// the pool beneath becomes the `cause`.

import { propertyOf } from '../../core/checks.js';
import {
  AcquireTimeoutError,
  HookTimeoutError,
  PoolClosedError,
  ResourceCreateError,
} from '../../pool/index.js';
import { withPoolName } from '../../pool/internals.js';

const CONNECT_TIMEOUT = 'Connection terminated due to connection timeout';

export function asPgError(error: unknown, poolName: string | undefined): unknown {
  const cause = error instanceof ResourceCreateError ? error.cause : error;
  const message = messageFor(cause);
  return message === undefined ? cause : new Error(withPoolName(poolName, message), { cause });
}

function messageFor(error: unknown): string | undefined {
  if (error instanceof PoolClosedError) return 'Cannot use a pool after calling end on the pool';
  if (error instanceof AcquireTimeoutError) {
    return error.waitingFor === 'create'
      ? CONNECT_TIMEOUT
      : 'timeout exceeded when trying to connect';
  }
  return isConnectTimeout(error) ? CONNECT_TIMEOUT : undefined;
}

/** Both the pool and pg's client time a connect, and either timer may fire first. */
export function isConnectTimeout(error: unknown): boolean {
  return error instanceof HookTimeoutError || propertyOf(error, 'message') === 'timeout expired';
}
