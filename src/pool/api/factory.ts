import { checkFunction, wrongType } from '../../core/checks.js';

/** What `create` is given. */
export interface CreateContext {
  /** Fires when the pool stops waiting for this create: at its timeout, or a close's deadline. */
  readonly signal: AbortSignal;
  /**
   * Declares this resource dead. It is destroyed now if it is idle, or else when it is returned. If the
   * argument is an `Error`, the pool's `error` event reports it.
   */
  readonly invalidate: (error?: unknown) => void;
}

/** Makes one resource. */
export type CreateResource<T> = (context: CreateContext) => T | PromiseLike<T>;

/**
 * Checks that a resource still works, and may be async. Return `false` or throw to have the resource
 * destroyed, as a timeout also does. Any other result keeps it.
 */
export type ValidateResource<T> = (resource: T) => unknown;

/** How a pool makes and looks after its resources. Each hook may be sync or async. */
export interface ResourceFactory<T> {
  create: CreateResource<T>;
  /** The default is the resource's own dispose method, if it has one. */
  destroy?: ((resource: T) => unknown) | undefined;
  /** Runs before a loan, as `validateAfterIdleMs` allows, and in health checks. */
  validate?: ValidateResource<T> | undefined;
  /** Runs after each return. If it throws or times out, the resource is destroyed. */
  reset?: ((resource: T) => unknown) | undefined;
}

/** Checks the hooks. Unknown keys are allowed, since a factory is often a class with its own state. */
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
