/// <reference lib="esnext.disposable" preserve="true" />

export type { AdvisoryLockGuard } from '../postgres/advisory-guard.js';
export { AdvisoryLock } from '../postgres/advisory-lock.js';
export {
  CommitUnknownError,
  LockLostError,
  TransactionRolledBackError,
} from '../postgres/errors.js';
export { postgresPool } from '../postgres/postgres-pool.js';
export { type IsolationLevel, type Transaction, transaction } from '../postgres/transaction.js';
export type { TransactionOptions } from '../postgres/transaction.js';
