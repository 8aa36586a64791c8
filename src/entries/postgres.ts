/// <reference lib="esnext.disposable" preserve="true" />

export type { AdvisoryLockGuard } from '../postgres/advisory/guard.js';
export { AdvisoryLock } from '../postgres/advisory/lock.js';
export type { Connection, ConnectionConfig } from '../postgres/connection/settings.js';
export {
  CommitUnknownError,
  LockLostError,
  OpenTransactionError,
  TransactionRolledBackError,
} from '../postgres/errors.js';
export type { ClientPool } from '../postgres/loan.js';
export { postgresPool } from '../postgres/postgres-pool.js';
export {
  type IsolationLevel,
  transaction,
  type TransactionOptions,
} from '../postgres/transaction/begin.js';
export type { Transaction } from '../postgres/transaction/transaction.js';
export {
  withTransaction,
  type WithTransactionOptions,
} from '../postgres/transaction/with-transaction.js';
export type { PoolOptions } from '../postgres/drop-in/options.js';
export type { PoolWarning } from '../postgres/drop-in/notifier.js';
export { Pool } from '../postgres/drop-in/pool.js';
