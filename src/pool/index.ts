// The pool's public API. Other folders import only this and `internals.ts`.

export type { PoolConfig } from './config.js';
export { AcquireTimeoutError, HookTimeoutError, PoolClosedError } from './errors.js';
export { QueueFullError, ResourceCreateError } from './errors.js';
export type { DestroyReason, PoolEvents } from './events.js';
export type { CreateContext, ResourceFactory } from './factory.js';
export { Lease } from './lease.js';
export { ResourcePool } from './resource-pool.js';
export type { CloseOptions, CloseResult } from './shutdown.js';
export type { Holder, PoolStats } from './stats.js';
