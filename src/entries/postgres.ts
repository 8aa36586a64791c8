/// <reference lib="esnext.disposable" preserve="true" />

export type { AdvisoryLockGuard } from '../postgres/advisory/guard.js';
export { AdvisoryLock } from '../postgres/advisory/lock.js';
export type { Connection, ConnectionConfig } from '../postgres/connection/settings.js';
export { CommitUnknownError, LockLostError } from '../postgres/errors.js';
export { TransactionRolledBackError } from '../postgres/errors.js';
export type { ClientPool } from '../postgres/loan.js';
export { postgresPool } from '../postgres/postgres-pool.js';
export { type IsolationLevel, transaction } from '../postgres/transaction/begin.js';
export type { TransactionOptions } from '../postgres/transaction/begin.js';
export type { Transaction } from '../postgres/transaction/transaction.js';
export { withTransaction } from '../postgres/transaction/with-transaction.js';
export type { WithTransactionOptions } from '../postgres/transaction/with-transaction.js';
export type { PoolOptions } from '../postgres/drop-in/options.js';
export { Pool } from '../postgres/drop-in/pool.js';
