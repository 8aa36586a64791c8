// The pool's public API. Other folders import only this and `internals.ts`.

export type { AcquireOptions, PoolConfig, ResizeOptions } from './api/config.js';
export { AcquireTimeoutError, HookTimeoutError, PoolClosedError } from './api/errors.js';
export { QueueFullError, ResourceCreateError } from './api/errors.js';
export type { TimeoutFacts, WaitingFor } from './api/errors.js';
export type { DestroyReason, ErrorSource, PoolEvents } from './api/events.js';
export type { CreateContext, CreateResource } from './api/factory.js';
export type { ResourceFactory, ValidateResource } from './api/factory.js';
export { Lease } from './lending/lease.js';
export { ResourcePool } from './resource-pool.js';
export type { CloseOptions, CloseResult } from './upkeep/shutdown.js';
export type { Holder, PoolStats } from './api/stats.js';
