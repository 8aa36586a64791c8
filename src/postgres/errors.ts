/** A commit was asked for, but the transaction was rolled back: none of it is in the database. */
export class TransactionRolledBackError extends Error {
  override readonly name = 'TransactionRolledBackError';
  readonly code = 'ERR_TRANSACTION_ROLLED_BACK';
}

/** The transaction may or may not have been committed. Look before you retry it. */
export class CommitUnknownError extends Error {
  override readonly name = 'CommitUnknownError';
  readonly code = 'ERR_COMMIT_UNKNOWN';
}

/** The reason on an advisory lock's `signal`: someone else may hold the lock by now. */
export class LockLostError extends Error {
  override readonly name = 'LockLostError';
  readonly code = 'ERR_LOCK_LOST';
}
