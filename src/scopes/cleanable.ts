import { withDetail } from '../core/cleanup-observer.js';
import type { AnyGuard } from '../guards/guard.js';

/** How a scope has gone so far. */
export type Outcome = { readonly ok: true } | { readonly ok: false; readonly error: unknown };

export const SUCCESS: Outcome = Object.freeze({ ok: true });

export function failure(error: unknown): Outcome {
  return { ok: false, error };
}

/**
 * A callback that cleans a resource. One stack holds resources of many types, so the parameter is
 * `never`, to which the callback for any of them is assignable.
 */
type Cleanup = (resource: never, outcome: Outcome) => unknown;

/** A resource and how to clean it. */
export interface Cleanable {
  readonly resource: unknown;
  /** With no `cleanup`, the resource is a disposable, and is disposed. */
  readonly cleanup?: Cleanup | undefined;
  /** Whether it is an undo, which runs only if something fails. */
  readonly isRollback?: boolean;

  // The rest serve only to name the step in a message.

  /** Its place in its scope, counting from 1. */
  position?: number;
  /** The names given with `as`. */
  names?: string[];
  /** The user's own callback, where `cleanup` is a wrapper around it. */
  readonly wrapped?: unknown;
}

/** How a message refers to a step, as in `step 2 ("database")` or `step 3 (closeQueue)`. */
export function labelOfStep({ position = 1, names, cleanup, wrapped }: Cleanable): string {
  const label = `step ${position}`;
  if (names !== undefined) return withDetail(label, `"${names[0]}"`);
  const callback = wrapped ?? cleanup;
  return withDetail(label, typeof callback === 'function' ? callback.name : undefined);
}

/**
 * Makes the change of a rollback step stay. If its undo is a guard, that guard is ended without its
 * cleanup. Any other undo is simply never called.
 */
export function defuse({ isRollback, cleanup, resource }: Cleanable): void {
  if (!isRollback || cleanup !== undefined) return;
  // `withRollback` has checked that a step with no undo gave a guard.
  const guard = resource as AnyGuard<unknown>;
  if (!guard.disposed) guard.intoInner();
}
