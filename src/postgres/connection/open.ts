// The two steps of opening a connection. If one fails or its signal aborts, nothing is left open.

import pg from 'pg';
import { attempt, noop } from '../../core/sequence.js';
import { raceAbort } from '../../core/wait.js';
import { OpenTransactionError } from '../errors.js';
import { untilQuiet } from './clean.js';
import { checkClient } from './pg-version.js';
import type { Session } from './session.js';
import type { ConnectionConfig } from './settings.js';

/** Makes a client that has not connected yet. */
export function newClient(config: ConnectionConfig): pg.Client {
  // A user's `Client` is typed only as a `ClientBase`, but must behave as a `pg.Client` does.
  const Client = (config.Client || pg.Client) as typeof pg.Client;
  return new Client(config);
}

export async function logIn(session: Session, signal: AbortSignal): Promise<void> {
  const loggedIn = connect(session);
  try {
    await raceAbort(loggedIn, signal);
  } catch (error) {
    // A client with no socket to cut, such as pg-native's, may still finish its login.
    loggedIn.then(() => session.close(), noop);
    await session.close();
    throw error;
  }
}

async function connect(session: Session): Promise<void> {
  // pg.Pool passes a callback, so a `Client` that was written for it may have no promise form.
  await new Promise<void>((resolve, reject) => {
    session.client.connect((error: Error | null) => (error ? reject(error) : resolve()));
  });
  session.onConnected();
  checkClient(session.client);
}

/**
 * Runs the user's `onConnect` and `verify`, and waits for the statements that they did not await.
 */
export async function setUp(
  session: Session,
  config: ConnectionConfig,
  signal: AbortSignal,
): Promise<void> {
  try {
    await raceAbort(runHooks(session.client, config), signal);
    if (session.owner?.rollsBackOnRelease) await raceAbort(checkNoTransaction(session), signal);
  } catch (error) {
    await session.close();
    throw error;
  }
  session.onOpened();
}

/**
 * Throws if the hooks have left a transaction open. The first borrower's writes would go into it,
 * and be rolled back at the release.
 */
async function checkNoTransaction(session: Session): Promise<void> {
  await untilQuiet(session);
  if (!session.isInTransaction) return;
  throw new OpenTransactionError(
    'A new connection was closed, because onConnect, verify or a connect listener left a ' +
      'transaction open on it. End that transaction there. A test suite that wants it to stay open ' +
      'can set rollbackOnRelease: false on a Pool',
  );
}

async function runHooks(client: pg.Client, { onConnect, verify }: ConnectionConfig): Promise<void> {
  if (onConnect) await onConnect(client);
  if (!verify) return;
  await new Promise<void>((resolve, reject) => {
    const done = (error?: Error): void => (error ? reject(error) : resolve());
    // pg's types give `verify` a lent client, with a `release` that it has no reason to call.
    attempt(() => verify(client as pg.PoolClient, done), noop, reject);
  });
}
