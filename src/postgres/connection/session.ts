import type pg from 'pg';
import { GuardConsumedError } from '../../core/errors.js';
import { isThenable, noop } from '../../core/sequence.js';
import { hasFailed, isBusy, isEnding, transactionStatus, wrapReads } from './pg-internals.js';
import { catchUnheardErrors, markHandled, refuse, submittableOf } from './refuse.js';
import { Replies } from './replies.js';
import type { Route } from './cancel.js';
import { HEALTH, healthAfter, IN_FAILED_TRANSACTION, sqlState } from './sqlstate.js';

/** The pool that opened a connection, and cleans it at each return. */
export interface OwningPool {
  invalidate(): void;
  report(error: unknown): void;
}

type Method = (...args: unknown[]) => unknown;

const sessions = new WeakMap<object, Session>();

/** The client's session. A client from a pool of the user's own gets one at its first use. */
export function sessionOf(client: pg.Client): Session {
  return sessions.get(client) ?? new Session(client);
}

/**
 * All that is known of one connection: what has been queued, sent and answered, and who may send.
 * It wraps the client's `query` and `emit`, since a borrower can remove any listener.
 */
export class Session {
  readonly client: pg.Client;
  readonly replies: Replies;
  readonly owningPool: OwningPool | undefined;
  /** How to reach the same server again, noted while the socket is open. */
  route: Route | undefined;
  /** The worst that an error has said since the pool last looked. */
  health: number = HEALTH.good;
  /** The latest error that was not a mere consequence of an earlier one. */
  lastError: unknown;
  /** Whether it has ever run a pg-query-stream. */
  hasStreamed = false;
  /** While set, statements pass only through {@link send}, and others are refused with this. */
  fence: string | undefined;
  /** Statements whose promises have yet to settle. One that pg refuses is neither queued nor sent. */
  unsettled = 0;
  /** Set when the pool starts to close the connection, and resolves when it has. */
  closed: Promise<void> | undefined;
  /** Calls to {@link send} that are under way. */
  #sending = 0;
  #queries = 0;
  #hasEnded = false;
  readonly #watchers = new Set<() => void>();

  constructor(client: pg.Client, owningPool?: OwningPool) {
    sessions.set(client, this);
    this.client = client;
    this.owningPool = owningPool;
    this.replies = new Replies(client, (error) => this.#noteError(error));
    // An inherited method is looked up at each call, so that a later patch of pg still applies.
    const inherited = (): Record<'query' | 'emit', Method> => Object.getPrototypeOf(client);
    wrap(client, 'query', (args, own) => this.#query(own ?? inherited().query, args));
    wrap(client, 'emit', (args, own) => this.#emit(own ?? inherited().emit, args));
  }

  /** Whether no more replies can come. */
  get isDisconnected(): boolean {
    return this.#hasEnded || hasFailed(this.client);
  }

  /** Whether no more statements can be sent. */
  get isLost(): boolean {
    return this.isDisconnected || isEnding(this.client);
  }

  /** Whether a statement is queued or unanswered. Until none is, the status is stale. */
  get isBusy(): boolean {
    return isBusy(this.client) && !this.isDisconnected;
  }

  /** Whether the server has said that no transaction is open, and nothing has been queued since. */
  get isClean(): boolean {
    return !this.isLost && !isBusy(this.client) && (transactionStatus(this.client) ?? 'I') === 'I';
  }

  /** Calls the client's `query`, with any wrapper that a user has put on it, as the owner. */
  send(...args: [string | pg.QueryConfig]): Promise<pg.QueryResult>;
  send(...args: unknown[]): unknown;
  send(...args: unknown[]): unknown {
    const queries = this.#queries;
    const done = (): number => this.#sending--;
    let result: unknown;
    this.#sending++;
    try {
      result = Reflect.apply(Reflect.get(this.client, 'query'), this.client, args);
    } finally {
      done();
    }
    if (this.#queries > queries || !isThenable(result)) return result;
    // An async wrapper has yet to pass the statement on.
    this.#sending++;
    return Promise.resolve(result).finally(done);
  }

  /** Calls `watcher` whenever the connection stops being busy or is lost, until told to stop. */
  watch(watcher: () => void): () => void {
    this.#watchers.add(watcher);
    return () => void this.#watchers.delete(watcher);
  }

  notify(): void {
    for (const watcher of this.#watchers) watcher();
  }

  /** Resolves once the connection is not busy. It never rejects. */
  async answered(): Promise<void> {
    while (this.isBusy) {
      let stop = noop;
      await new Promise<void>((resolve) => (stop = this.watch(resolve)));
      stop();
    }
  }

  #query(query: Method, args: unknown[]): unknown {
    this.#queries++;
    if (this.fence !== undefined && this.#sending === 0) {
      return refuse(this.client, args, new GuardConsumedError(this.fence));
    }
    const statement = submittableOf(args);
    if (statement !== undefined) {
      wrapReads(statement, (read) => this.#track(read));
      this.hasStreamed ||= statement.cursor !== undefined;
      catchUnheardErrors(statement, (error) => this.#reportUnheard(error));
      return query.apply(this.client, args);
    }
    // A timeout, and any error of pg-native, reaches only the caller.
    const callback = args.at(-1);
    if (typeof callback === 'function') {
      args[args.length - 1] = (error: unknown, result: unknown): unknown => {
        if (error) this.#noteError(error);
        return callback(error, result);
      };
    }
    return this.#track(query.apply(this.client, args));
  }

  #track(result: unknown): unknown {
    if (!isThenable(result)) return result;
    this.unsettled++;
    const tracked: PromiseLike<unknown> = result.then(
      (value) => (this.unsettled--, value),
      (error: unknown) => {
        this.unsettled--;
        this.#noteError(error);
        if (this.closed !== undefined) markHandled(tracked);
        throw error;
      },
    );
    return tracked;
  }

  #emit(emit: Method, args: unknown[]): unknown {
    const [event, error] = args;
    const isClosing = this.closed !== undefined;
    const isWatched =
      this.owningPool !== undefined || this.fence !== undefined || this.#watchers.size > 0;
    if (event === 'error' || event === 'end') {
      if (event === 'error' && !this.#hasEnded) this.lastError = error;
      this.#hasEnded = true;
      if (!isClosing) this.owningPool?.invalidate();
    }
    if (event === 'error' || event === 'end' || event === 'drain') this.notify();
    if (event === 'error') {
      // What pg reports once we have begun to close is our own doing.
      if (isClosing) return false;
      this.owningPool?.report(error);
      if (isWatched && this.client.listenerCount('error') === 0) return false;
    }
    return emit.apply(this.client, args);
  }

  #noteError(error: unknown): void {
    this.health = Math.max(this.health, healthAfter(error));
    if (sqlState(error) !== IN_FAILED_TRANSACTION && !this.#hasEnded) this.lastError = error;
  }

  #reportUnheard(error: unknown): void {
    if (this.closed === undefined) this.owningPool?.report(error);
  }
}

function wrap(
  client: object,
  name: string,
  around: (args: unknown[], own?: Method) => unknown,
): void {
  const own: Method | undefined = Object.getOwnPropertyDescriptor(client, name)?.value;
  // A method of its own may be a test's spy, whose properties must stay within reach.
  const value: Method = own
    ? new Proxy(own, { apply: (_, __, args) => around(args, own) })
    : (...args) => around(args);
  Object.defineProperty(client, name, { value, configurable: true, writable: true });
}
