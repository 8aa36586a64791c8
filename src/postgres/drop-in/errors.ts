// Programs test for the messages of pg.Pool's errors, so `Pool` uses the same words. The error of
// the pool beneath becomes the `cause`.

import { propertyOf } from '../../core/checks.js';
import { userFrames } from '../../deadlocks/call-site.js';
import {
  AcquireTimeoutError,
  HookTimeoutError,
  PoolClosedError,
  ResourceCreateError,
} from '../../pool/index.js';
import { roomInGroup, withPoolName } from '../../pool/internals.js';

const CONNECT_TIMEOUT = 'Connection terminated due to connection timeout';
const WAIT_TIMEOUT = 'timeout exceeded when trying to connect';
/** Enough frames to see past a helper of the user's that wraps `connect`. */
const HOLDER_FRAMES = 3;

/** `sparedWaiters` is how many other callers have a connection that is being set up for them. */
export function asPgError(
  error: unknown,
  poolName: string | undefined,
  sparedWaiters: number,
): unknown {
  const cause = error instanceof ResourceCreateError ? error.cause : error;
  const message = messageFor(cause, sparedWaiters);
  return message === undefined ? cause : new Error(withPoolName(poolName, message), { cause });
}

function messageFor(error: unknown, sparedWaiters: number): string | undefined {
  if (error instanceof PoolClosedError) return 'Cannot use a pool after calling end on the pool';
  if (error instanceof AcquireTimeoutError) {
    if (error.group) return `${WAIT_TIMEOUT}. It was waiting for ${roomInGroup(error.group)}`;
    const isBehindOthers = sparedWaiters > 0 && sparedWaiters >= error.stats.creating;
    return error.waitingFor === 'create' && !isBehindOthers
      ? CONNECT_TIMEOUT
      : `${WAIT_TIMEOUT}${oldestHolder(error)}`;
  }
  return isConnectTimeout(error) ? CONNECT_TIMEOUT : undefined;
}

/** The error has holders only if `leakThresholdMs` is set. */
function oldestHolder({ holders: [oldest] }: AcquireTimeoutError): string {
  if (oldest === undefined) return '';
  const frames = userFrames({ stack: oldest.stack, origins: [] }).split('\n');
  const where = frames.slice(0, HOLDER_FRAMES).join('\n');
  return `. The oldest holder has had its client for ${Math.round(oldest.heldMs)} ms, and took it\n${where}`;
}

/** Both the pool and pg's client time a connect, and either timer may fire first. */
export function isConnectTimeout(error: unknown): boolean {
  return error instanceof HookTimeoutError || propertyOf(error, 'message') === 'timeout expired';
}
