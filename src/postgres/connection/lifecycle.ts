// A pooled connection from its opening to its return. `hang-up.ts` closes it.

import { setImmediate as nextTurn } from 'node:timers/promises';
import pg from 'pg';
import { onAbort } from '../../core/abort.js';
import { attempt, noop } from '../../core/sequence.js';
import { raceAbort } from '../../core/wait.js';
import { routeOf } from './cancel.js';
import { cancelBeforeCutting, hangUp } from './hang-up.js';
import { socketOf } from './pg-internals.js';
import { type OwningPool, Session } from './session.js';
import type { ConnectionConfig } from './settings.js';
import { HEALTH } from './sqlstate.js';

/** The rest of that transaction's statements would each be committed by itself. */
export const ROLLED_BACK = 'This client was returned inside a transaction, which was rolled back';

/** A client that has not connected yet. */
export function newClient(config: ConnectionConfig): pg.Client {
  // pg's types have no name for the classes that behave as a `pg.Client` does.
  return new ((config.Client || pg.Client) as typeof pg.Client)(config);
}

/** Connects and runs the user's hooks. If that fails or `signal` aborts, nothing is left open. */
export async function open(
  client: pg.Client,
  config: ConnectionConfig,
  signal: AbortSignal,
  owningPool: OwningPool,
): Promise<Session> {
  const session = new Session(client, owningPool);
  await connect(client, signal);
  try {
    session.route = routeOf(client, config.stream);
    cancelBeforeCutting(session);
    await raceAbort(prepare(client, config), signal);
  } catch (error) {
    await hangUp(session);
    throw error;
  }
  session.health = HEALTH.good;
  return session;
}

async function connect(client: pg.Client, signal: AbortSignal): Promise<void> {
  const cut = (): void => void socketOf(client)?.destroy();
  const stopWatching = onAbort(signal, cut);
  try {
    // With a callback, as pg.Pool calls it: a `Client` written for that may have no other form.
    await new Promise<void>((resolve, reject) => {
      client.connect((error: Error | null) => (error ? reject(error) : resolve()));
    });
  } catch (error) {
    // A login that fails on our side leaves the server waiting for the rest of it.
    cut();
    throw signal.aborted ? signal.reason : error;
  } finally {
    stopWatching();
  }
}

async function prepare(client: pg.Client, { onConnect, verify }: ConnectionConfig): Promise<void> {
  if (onConnect) await onConnect(client);
  if (!verify) return;
  await new Promise<void>((resolve, reject) => {
    const done = (error?: Error): void => (error ? reject(error) : resolve());
    // pg.Pool's `verify` is typed for a lent client, though it has no cause to release one.
    attempt(() => verify(client as pg.PoolClient, done), noop, reject);
  });
}

/** Waits for every statement, and rolls back what they leave open. Resolves to whether it had to. */
export async function clean(session: Session): Promise<boolean> {
  let hasRolledBack = false;
  while (!session.isClean) {
    if (session.isLost) throw new Error('The connection was returned after it had been closed');
    if (session.isBusy) {
      await session.answered();
      // Whoever awaited that statement may send another, which must not land in the next loan.
      await nextTurn();
    } else {
      session.fence = ROLLED_BACK;
      hasRolledBack = true;
      await session.send('ROLLBACK');
    }
  }
  return hasRolledBack;
}

/** Whether the session refuses writes by itself, as after a failover, and not by request. */
export async function isReadOnly(session: Session): Promise<boolean> {
  const text = `SELECT 1 WHERE current_setting('transaction_read_only') = 'on'`;
  return (await session.send(text)).rowCount === 1;
}
