// Undoing what a borrower has left on a connection.

import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Session } from './session.js';

/**
 * Waits for every statement to be answered, and rolls back a transaction that they leave open,
 * unless the pool has `rollbackOnRelease: false`.
 */
export async function clean(session: Session): Promise<void> {
  while (!session.isClean) {
    if (session.isLost) throw new Error('The connection was returned after it had been closed');
    if (session.isBusy) {
      await untilQuiet(session);
    } else if (session.owner?.rollsBackOnRelease === false) {
      return;
    } else {
      session.onTransactionAbandoned();
      await session.send('ROLLBACK');
    }
  }
}

/**
 * Waits until every statement has been answered, and whoever awaited the last has sent no other.
 */
export async function untilQuiet(session: Session): Promise<void> {
  while (session.isBusy) {
    await session.answered();
    await nextTurn();
  }
}

/** Whether the errors so far show a fault that a new connection would not have. */
export async function needsReplacing(session: Session): Promise<boolean> {
  if (session.health !== 'maybeReadOnly') return session.health === 'broken';
  // A write was refused. If that came from a `READ ONLY` transaction, it has ended by now. If the
  // session itself is read-only, the server has probably become a standby in a failover.
  const text = `SELECT 1 WHERE current_setting('transaction_read_only') = 'on'`;
  return (await session.send(text)).rowCount === 1;
}
