import { propertyOf } from '../../core/checks.js';
import { labelOf, nextStep } from '../../core/lock-observer.js';
import type { Holder, PoolStats } from './stats.js';

/**
 * What a caller was waiting for when it timed out.
 *
 * `'holder'` is another caller that had the resource. `'create'` and `'destroy'` are those hooks,
 * and `'check'` is a `validate` or a `reset`. `'reply'` is the first exchange, such as a `BEGIN`,
 * on a resource that was lent in time.
 */
export type WaitingFor = 'holder' | 'create' | 'check' | 'destroy' | 'reply';

/** The state of a pool at a timeout, from which an {@link AcquireTimeoutError} is made. */
export interface TimeoutFacts {
  /** What the caller was waiting for. */
  readonly waitingFor: WaitingFor;
  /** The pool's stats when the wait ended. */
  readonly stats: PoolStats;
  /** The leases that were out, longest held first. */
  readonly holders: readonly Holder[];
  /** The pool's `name`, if it has one. */
  readonly poolName?: string | undefined;
  /** The pool's group, if its limit is what the caller was waiting for. */
  readonly group?: { readonly name: string | undefined; readonly maxSize: number } | undefined;
}

/** Starts `message` with the pool's name, if it has one. */
export function withPoolName(poolName: string | undefined, message: string): string {
  return poolName ? `Pool "${poolName}": ${message}` : message;
}

const AWAITED: Record<WaitingFor, string> = {
  holder: 'a holder to return a resource',
  create: 'a resource to be created',
  check: 'a resource to be validated or reset',
  destroy: 'a resource to be destroyed and free its place',
  reply: 'the borrowed resource to reply',
};

/** What a caller was waiting for, if its pool's group had no room. */
export function roomInGroup({ name, maxSize }: NonNullable<TimeoutFacts['group']>): string {
  return `room in ${labelOf('the pool group', name)}, which is at its limit of ${maxSize}`;
}

/**
 * A caller waited for a resource until its timeout. If creates are failing, `cause` is the last
 * create's error.
 */
export class AcquireTimeoutError extends Error {
  /** The name of the class. */
  override readonly name = 'AcquireTimeoutError';
  /** A stable code by which to recognise this error. */
  readonly code = 'ERR_POOL_ACQUIRE_TIMEOUT';
  /** What the caller was waiting for, which tells you where to look. */
  readonly waitingFor: WaitingFor;
  /** The pool's stats at the moment when the wait ended. */
  readonly stats: PoolStats;
  /** Every lease that was out, longest held first. Empty unless `leakThresholdMs` is set. */
  readonly holders: readonly Holder[];
  /** Set if the limit of the pool's group caused the wait. `waitingFor` is then `'holder'`. */
  declare readonly group?: TimeoutFacts['group'];

  /** Makes the error for a wait of `timeoutMs`, with a message that is built from `facts`. */
  constructor(timeoutMs: number, facts: TimeoutFacts, options?: ErrorOptions) {
    const { activeResources, maxSize, waiting } = facts.stats;
    const counts = `${activeResources} of ${maxSize} lent, ${waiting} more waiting`;
    const awaited = facts.group ? roomInGroup(facts.group) : AWAITED[facts.waitingFor];
    const holderFinder = facts.holders.length > 0 ? undefined : 'leakThresholdMs';
    const advice = facts.waitingFor === 'holder' && !facts.group ? nextStep(holderFinder) : '';
    const message = `Timed out after ${timeoutMs} ms waiting for ${awaited} (${counts})${advice}`;
    super(withPoolName(facts.poolName, message), options);
    this.waitingFor = facts.waitingFor;
    this.stats = facts.stats;
    this.holders = facts.holders;
    if (facts.group) this.group = facts.group;
  }
}

/**
 * The pool has given up on a caller because `create` keeps failing. `cause` is the last create's
 * error.
 */
export class ResourceCreateError extends Error {
  /** The name of the class. */
  override readonly name = 'ResourceCreateError';
  /** A stable code by which to recognise this error. */
  readonly code = 'ERR_POOL_CREATE';

  /** Makes the error for `attempts` failures in a row, of which `cause` is the last. */
  constructor(attempts: number, cause: unknown, poolName?: string) {
    // Only the cause's code goes into the message, since its text may quote a connection string.
    const code = propertyOf(cause, 'code');
    const hint = typeof code === 'string' ? ` (${code})` : '';
    const times = attempts === 1 ? '1 attempt' : `${attempts} attempts in a row`;
    const message = `Could not create a resource: ${times} failed${hint}; see the cause`;
    super(withPoolName(poolName, message), { cause });
  }
}

/**
 * A hook of the pool's factory ran past its timeout. You get this error as the `cause` of another,
 * or from the `error` event.
 */
export class HookTimeoutError extends Error {
  /** The name of the class. */
  override readonly name = 'HookTimeoutError';
  /** A stable code by which to recognise this error. */
  readonly code = 'ERR_POOL_HOOK_TIMEOUT';
  /** The hook that timed out. */
  readonly hook: 'create' | 'validate' | 'reset' | 'destroy';

  /** Makes the error for a `hook` that took longer than `timeoutMs`. */
  constructor(hook: HookTimeoutError['hook'], timeoutMs: number, poolName?: string) {
    super(withPoolName(poolName, `The pool's ${hook} hook timed out after ${timeoutMs} ms`));
    this.hook = hook;
  }
}

/** The pool refused a caller because `maxWaiting` callers were already waiting for a holder. */
export class QueueFullError extends Error {
  /** The name of the class. */
  override readonly name = 'QueueFullError';
  /** A stable code by which to recognise this error. */
  readonly code = 'ERR_POOL_QUEUE_FULL';
}

/** The pool was closed before the call, or reached its close deadline during it. */
export class PoolClosedError extends Error {
  /** The name of the class. */
  override readonly name = 'PoolClosedError';
  /** A stable code by which to recognise this error. */
  readonly code = 'ERR_POOL_CLOSED';

  /** Makes the error. `poolName`, if given, goes at the start of the message. */
  constructor(message = 'The pool is closed', poolName?: string) {
    super(withPoolName(poolName, message));
  }
}
