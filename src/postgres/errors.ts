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

const LEFT_OPEN_BY_QUERY =
  'pool.query left a transaction open, so it was rolled back. Each pool.query may run on another ' +
  'connection: use one client from pool.connect(), or withTransaction, for the whole ' +
  'transaction. A test suite that shares one on a pool of one can set rollbackOnRelease: false';

/** `pool.query`, or the set-up of a new connection, left a transaction open. It has been rolled back. */
export class OpenTransactionError extends Error {
  override readonly name = 'OpenTransactionError';
  readonly code = 'ERR_OPEN_TRANSACTION';

  constructor(message: string = LEFT_OPEN_BY_QUERY) {
    super(message);
  }
}
