// The pool's public API. Other folders import only this and `internals.ts`.

export type { AcquireOptions, PoolConfig, ResizeOptions } from './api/config.js';
export {
  AcquireTimeoutError,
  HookTimeoutError,
  PoolClosedError,
  QueueFullError,
  ResourceCreateError,
  type TimeoutFacts,
  type WaitingFor,
} from './api/errors.js';
export type { DestroyReason, ErrorSource, PoolEvents } from './api/events.js';
export type {
  CreateContext,
  CreateResource,
  ResourceFactory,
  ValidateResource,
} from './api/factory.js';
export { PoolGroup, type PoolGroupOptions, type PoolGroupStats } from './group/pool-group.js';
export { Lease } from './lending/lease.js';
export { ResourcePool } from './resource-pool.js';
export type { CloseOptions, CloseResult } from './upkeep/shutdown.js';
export type { Holder, Leak, PoolStats } from './api/stats.js';
