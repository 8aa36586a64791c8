import type { EventEmitter } from 'node:events';
import type pg from 'pg';
import { emitProcessWarning, stackOf } from '../../core/process-warning.js';
import { withPoolName } from '../../pool/internals.js';
import type { WarningCode } from '../connection/session.js';

/**
 * What a listener of `Pool`'s `warning` event gets. It reports something that the pool did and that
 * no caller is told of.
 */
export interface PoolWarning extends Error {
  /**
   * What happened: a lent client died, a transaction was rolled back, or a statement was cancelled.
   */
  readonly code: 'WARN_CONNECTION_LOST' | 'WARN_ROLLED_BACK' | 'WARN_CANCELLED';
}

const MESSAGES: Record<WarningCode, string> = {
  WARN_CONNECTION_LOST:
    'A lent client lost its connection while no statement was running, and had no error listener. ' +
    'What it was listening to, and any lock or transaction that it had, is gone',
  WARN_ROLLED_BACK:
    'A client was left inside a transaction when it was released, so the transaction was rolled ' +
    'back. Commit before release(), or set rollbackOnRelease: false to lend the client as it is',
  WARN_CANCELLED:
    'A client was released with a statement still running, as after a query_timeout. The statement ' +
    'was cancelled unless it was a COMMIT, any behind it were dropped, and the connection was closed',
};

/** Emits `Pool`'s events, and sees to it that what nobody listens to is not lost in silence. */
export class Notifier {
  readonly #pool: EventEmitter;
  readonly #poolName: string | undefined;
  /** The codes that this pool has sent as process warnings. Each is sent once. */
  readonly #warnedCodes = new Set<string>();

  constructor(pool: EventEmitter, poolName: string | undefined) {
    this.#pool = pool;
    this.#poolName = poolName;
  }

  /** Emits an event. If a listener throws, it reports that and returns `false`. */
  emit(event: string, client: pg.Client, ...args: unknown[]): boolean {
    try {
      this.#pool.emit(event, ...args, client);
      return true;
    } catch (error) {
      if (event !== 'error' && this.#isHeard('error')) this.error(error, client);
      else this.#warnOfListener(event, error);
      return false;
    }
  }

  /** With no listener the error is dropped, where pg.Pool would end the process. */
  error(error: unknown, client: pg.Client | undefined): void {
    if (!this.#isHeard('error')) return;
    if (client === undefined) return void this.#pool.emit('error', error);
    // pg.Pool sets this too. Here it is not enumerable, since a client prints its password.
    Reflect.defineProperty(Object(error), 'client', { value: client, configurable: true });
    this.emit('error', client, error);
  }

  warn(code: WarningCode, client: pg.Client, cause: unknown): void {
    if (!this.#isHeard('warning')) return this.warnProcess(code, MESSAGES[code]);
    const message = withPoolName(this.#poolName, MESSAGES[code]);
    const error = new Error(message, cause === undefined ? undefined : { cause });
    const warning: PoolWarning = Object.assign(error, { name: 'PoolWarning', code });
    this.emit('warning', client, warning);
  }

  warnProcess(code: string, message: string): void {
    if (this.#warnedCodes.has(code)) return;
    this.#warnedCodes.add(code);
    emitProcessWarning(code, withPoolName(this.#poolName, message));
  }

  #warnOfListener(event: string, error: unknown): void {
    const thrown = stackOf(error);
    this.warnProcess(
      'WARN_LISTENER_THREW',
      `A listener of the pool's ${event} event threw: ${thrown}`,
    );
  }

  #isHeard(event: string): boolean {
    return this.#pool.listenerCount(event) > 0;
  }
}
