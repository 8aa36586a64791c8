/** A commit was asked for, but the transaction was rolled back: none of it is in the database. */
export class TransactionRolledBackError extends Error {
  /** The name of the class. */
  override readonly name = 'TransactionRolledBackError';
  /** A stable code by which to recognise this error. */
  readonly code = 'ERR_TRANSACTION_ROLLED_BACK';
}

/** A transaction may or may not have been committed. Look in the database before you retry it. */
export class CommitUnknownError extends Error {
  /** The name of the class. */
  override readonly name = 'CommitUnknownError';
  /** A stable code by which to recognise this error. */
  readonly code = 'ERR_COMMIT_UNKNOWN';
}

/**
 * An advisory lock was lost while it was held, so someone else may have it by now. It is the reason
 * of the guard's `signal`, and `withLock` rejects with it.
 */
export class LockLostError extends Error {
  /** The name of the class. */
  override readonly name = 'LockLostError';
  /** A stable code by which to recognise this error. */
  readonly code = 'ERR_LOCK_LOST';
}

const LEFT_OPEN_BY_QUERY =
  'pool.query left a transaction open, so it was rolled back. Each pool.query may run on another ' +
  'connection: use one client from pool.connect(), or withTransaction, for the whole ' +
  'transaction. A test suite that shares one on a pool of one can set rollbackOnRelease: false';

/**
 * `pool.query`, or the set-up of a new connection, left a transaction open. It has been rolled
 * back.
 */
export class OpenTransactionError extends Error {
  /** The name of the class. */
  override readonly name = 'OpenTransactionError';
  /** A stable code by which to recognise this error. */
  readonly code = 'ERR_OPEN_TRANSACTION';

  /** Makes the error. The default message explains the case of `pool.query`. */
  constructor(message: string = LEFT_OPEN_BY_QUERY) {
    super(message);
  }
}
