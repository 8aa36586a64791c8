import { checkFunction, wrongType } from '../../core/checks.js';

/** The argument of a factory's `create` hook. */
export interface CreateContext {
  /** Fires when the pool stops waiting for this create: at its timeout, or a close's deadline. */
  readonly signal: AbortSignal;
  /**
   * Declares this resource dead. It is destroyed now if it is idle, or else when it is returned. If
   * the argument is an `Error`, the pool's `error` event reports it.
   */
  readonly invalidate: (error?: unknown) => void;
}

/** A function that makes one resource for a pool. It may be async. */
export type CreateResource<T> = (context: CreateContext) => T | PromiseLike<T>;

/**
 * Checks that a resource still works, and may be async. Return `false` or throw to have the
 * resource destroyed, as a timeout also does. Any other result keeps it.
 */
export type ValidateResource<T> = (resource: T) => unknown;

/** How a pool makes and looks after its resources. Each hook may be sync or async. */
export interface ResourceFactory<T> {
  /** Makes one resource. If it throws or times out, the pool tries again after a delay. */
  create: CreateResource<T>;
  /**
   * Closes a resource that the pool is done with. The default is the resource's own dispose method,
   * if it has one.
   */
  destroy?: ((resource: T) => unknown) | undefined;
  /**
   * Checks that a resource still works, before a loan and in health checks. Return `false` or throw
   * to have the resource destroyed. `validateAfterIdleMs` makes it run less often.
   */
  validate?: ValidateResource<T> | undefined;
  /**
   * Prepares a returned resource for its next loan. If it throws or times out, the resource is
   * destroyed.
   */
  reset?: ((resource: T) => unknown) | undefined;
}

/**
 * Checks the hooks. Unknown keys are allowed, since a factory is often a class with its own state.
 */
export function readFactory<T>(
  factory: ResourceFactory<T> | CreateResource<T>,
): ResourceFactory<T> {
  if (typeof factory === 'function') return { create: factory };
  if (typeof factory !== 'object' || factory === null) {
    throw wrongType('the factory', 'a create function, or an object that has one', factory);
  }
  checkFunction('create', factory.create);
  for (const hook of ['destroy', 'validate', 'reset'] as const) {
    if (factory[hook] !== undefined) checkFunction(hook, factory[hook]);
  }
  return factory;
}
