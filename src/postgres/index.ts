/// <reference lib="esnext.disposable" preserve="true" />

export type { AdvisoryLockGuard } from './advisory-guard.js';
export { AdvisoryLock } from './advisory-lock.js';
export { CommitUnknownError, LockLostError, TransactionRolledBackError } from './errors.js';
export { postgresPool } from './postgres-pool.js';
export { type IsolationLevel, type Transaction, transaction } from './transaction.js';
export type { TransactionOptions } from './transaction.js';
