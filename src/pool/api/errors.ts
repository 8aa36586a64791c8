import { propertyOf } from '../../core/checks.js';
import { labelOf, nextStep } from '../../core/lock-observer.js';
import type { Holder, PoolStats } from './stats.js';

/**
 * What stood between a caller and a resource. `'check'` is a `validate` or a `reset`, and
 * `'reply'` is the first exchange on a resource that was lent in time, such as a `BEGIN`.
 */
export type WaitingFor = 'holder' | 'create' | 'check' | 'destroy' | 'reply';

/** What an {@link AcquireTimeoutError} is made from. */
export interface TimeoutFacts {
  readonly waitingFor: WaitingFor;
  readonly stats: PoolStats;
  readonly holders: readonly Holder[];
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

/** No resource came in time. `cause` is the last create error, if creates are failing. */
export class AcquireTimeoutError extends Error {
  override readonly name = 'AcquireTimeoutError';
  readonly code = 'ERR_POOL_ACQUIRE_TIMEOUT';
  readonly waitingFor: WaitingFor;
  /** The pool's stats at the moment when the wait ended. */
  readonly stats: PoolStats;
  /** Every lease that was out, longest held first. Empty unless `leakThresholdMs` is set. */
  readonly holders: readonly Holder[];
  /** Set if the limit of the pool's group caused the wait. `waitingFor` is then `'holder'`. */
  declare readonly group?: TimeoutFacts['group'];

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

/** `create` keeps failing. `cause` is its last error. */
export class ResourceCreateError extends Error {
  override readonly name = 'ResourceCreateError';
  readonly code = 'ERR_POOL_CREATE';

  constructor(attempts: number, cause: unknown, poolName?: string) {
    // Only the cause's code goes into the message, since its text may quote a connection string.
    const code = propertyOf(cause, 'code');
    const hint = typeof code === 'string' ? ` (${code})` : '';
    const times = attempts === 1 ? '1 attempt' : `${attempts} attempts in a row`;
    const message = `Could not create a resource: ${times} failed${hint}; see the cause`;
    super(withPoolName(poolName, message), { cause });
  }
}

/** A factory hook ran past its timeout. It is the `cause` of other errors, or an `error` event. */
export class HookTimeoutError extends Error {
  override readonly name = 'HookTimeoutError';
  readonly code = 'ERR_POOL_HOOK_TIMEOUT';
  readonly hook: 'create' | 'validate' | 'reset' | 'destroy';

  constructor(hook: HookTimeoutError['hook'], timeoutMs: number, poolName?: string) {
    super(withPoolName(poolName, `The pool's ${hook} hook timed out after ${timeoutMs} ms`));
    this.hook = hook;
  }
}

/** `maxWaiting` callers were queued already. */
export class QueueFullError extends Error {
  override readonly name = 'QueueFullError';
  readonly code = 'ERR_POOL_QUEUE_FULL';
}

/** The pool was closed before the call, or reached its close deadline during it. */
export class PoolClosedError extends Error {
  override readonly name = 'PoolClosedError';
  readonly code = 'ERR_POOL_CLOSED';

  constructor(message = 'The pool is closed', poolName?: string) {
    super(withPoolName(poolName, message));
  }
}
