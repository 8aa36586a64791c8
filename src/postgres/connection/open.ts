import pg from 'pg';
import { onAbort } from '../../core/abort.js';
import { attempt, noop } from '../../core/sequence.js';
import { raceAbort } from '../../core/wait.js';
import type { Session } from './session.js';
import type { ConnectionConfig } from './settings.js';

/** Makes a client that has not connected yet. */
export function newClient(config: ConnectionConfig): pg.Client {
  // A user's `Client` is typed only as a `ClientBase`, but must behave as a `pg.Client` does.
  const Client = (config.Client || pg.Client) as typeof pg.Client;
  return new Client(config);
}

/** Connects and runs the user's hooks. If that fails or `signal` aborts, nothing is left open. */
export async function open(
  session: Session,
  config: ConnectionConfig,
  signal: AbortSignal,
): Promise<void> {
  try {
    await connect(session, signal);
    session.onConnected();
    await raceAbort(runHooks(session.client, config), signal);
  } catch (error) {
    await session.close();
    throw error;
  }
  session.onOpened();
}

async function connect(session: Session, signal: AbortSignal): Promise<void> {
  const stopWatching = onAbort(signal, () => void session.close());
  try {
    // pg.Pool passes a callback, so a `Client` that was written for it may have no promise form.
    await new Promise<void>((resolve, reject) => {
      session.client.connect((error: Error | null) => (error ? reject(error) : resolve()));
    });
  } catch (error) {
    throw signal.aborted ? signal.reason : error;
  } finally {
    stopWatching();
  }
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
