import type pg from 'pg';
import { now } from '../../core/clock.js';
import { GuardConsumedError } from '../../core/errors.js';
import { isThenable, markHandled, noop, thenAlways } from '../../core/sequence.js';
import { SharedProperty } from '../../core/shared-property.js';
import { callerContext } from './caller-context.js';
import { type Route, routeOf } from './cancel.js';
import { cutOff, hangUp, isRunning } from './hang-up.js';
import {
  activeText,
  awaitsReply,
  type ClientMethod,
  hasFailed,
  hasUnsentStatements,
  interceptMethod,
  interceptTimeoutCut,
  isBusy,
  isEnding,
  isQueryStream,
  keepProcessAlive,
  pipelinedTexts,
  socketOf,
  type Statement,
  textOf,
  transactionStatus,
  wrapReads,
} from './pg-internals.js';
import { warnOfOwnClient } from './pg-version.js';
import { catchUnheardErrors, refuse, submittableOf } from './refuse.js';
import { Replies } from './replies.js';
import type { ConnectionConfig } from './settings.js';
import { commandsIn } from './sql-text.js';
import { type Health, healthAfter, IN_FAILED_TRANSACTION, sqlState } from './sqlstate.js';

/** What a pool can do to a connection without any caller being told. */
export type WarningCode = 'WARN_CONNECTION_LOST' | 'WARN_ROLLED_BACK' | 'WARN_CANCELLED';

/** What a session needs from the `postgresPool` or `Pool` that opened it. */
export interface SessionOwner {
  /** The settings and hooks with which the connection was opened. */
  readonly config: ConnectionConfig;
  /** If `false`, a transaction that a borrower leaves open stays open for the next one. */
  readonly rollsBackOnRelease: boolean;
  /** Tells the pool never to lend the connection again. */
  invalidate(): void;
  /** Sends an error to the pool's `error` event. */
  report(error: unknown): void;
  warn(code: WarningCode, cause?: unknown): void;
}

/** The reasons for which a session refuses statements, and the message of each refusal. */
const FENCES = {
  transaction: 'A transaction owns this connection: send statements through its `resource`',
  // If the old borrower's remaining statements were let through, each would commit by itself.
  rolledBack: 'This client was returned inside a transaction, which was rolled back',
};

const sessions = new SharedProperty<pg.Client, Session>('session');

/** The client's session. A client from a pool of the user's own gets one at its first use. */
export function sessionOf(client: pg.Client): Session {
  const known = sessions.get(client);
  if (known !== undefined) return known;
  warnOfOwnClient(client);
  return new Session(client);
}

/**
 * The one record of a connection: where it is in its life, what has been sent and answered on it,
 * and who may send. Other code reads it through getters, and changes it only by telling it what has
 * happened, through the `on…` methods. {@link close} is the one way to close the connection.
 *
 * It learns of statements and failures by wrapping the client's `query` and `emit`. Listeners would
 * not do, since a borrower can remove them.
 */
export class Session {
  readonly client: pg.Client;
  readonly replies: Replies;
  /** `undefined` for a client from a pool of the user's own, which none of our hooks look after. */
  readonly owner: SessionOwner | undefined;

  #stage: 'connecting' | 'new' | 'lent' | 'released';
  #openedAt = 0;
  #answeredAt = -Infinity;
  /** How a cancel request reaches the same server. It is noted while the socket is still open. */
  #route: Route | undefined;
  /** Set once the client has emitted `error` or `end`. */
  #hasEnded = false;
  #wasLostWhileLent = false;
  /** Set when we start to close the connection, and resolves when it is closed. */
  #closed: Promise<void> | undefined;

  #health: Health = 'good';
  #lastError: unknown;
  #hasStreamed = false;
  #isPinging = false;
  /** Set if the last borrower left while the server still had work from it. */
  #wasLeftBusy = false;
  #isAfterFailedQuery = false;

  /** While it is set, a statement is refused unless it comes through `send` or `withoutFence`. */
  #fence: keyof typeof FENCES | undefined;
  /**
   * Calls to `send` and `withoutFence` that are under way. The fence is open while there is one.
   */
  #fencePasses = 0;
  /** How often the client's `query` has been called. */
  #queryCalls = 0;
  #queryCallsBeforeLoan = 0;
  /** With pg-native's pipeline, which hides its active statement: the text that was sent last. */
  #lastHiddenText: string | undefined;
  #unsettledStatements = 0;
  readonly #watchers = new Set<() => void>();
  #onLossDuringLoan: (() => void) | undefined;
  /** The client's `query` as we left it. */
  readonly #ownQuery: unknown;

  constructor(client: pg.Client, owner?: SessionOwner) {
    sessions.set(client, this);
    this.client = client;
    this.owner = owner;
    this.#stage = owner === undefined ? 'new' : 'connecting';
    this.replies = new Replies(client, (error) => this.#noteError(error));
    interceptMethod(client, 'query', (query, args) => this.#onQuery(query, args));
    this.#ownQuery = Reflect.get(client, 'query');
    interceptMethod(client, 'emit', (emit, args) => this.#onEmit(emit, args));
  }

  // What is known of the connection.

  /** When its set-up ended and it joined the pool. */
  get openedAt(): number {
    return this.#openedAt;
  }

  /** When the server last finished answering all that had been sent. */
  get answeredAt(): number {
    return this.#answeredAt;
  }

  get #isLent(): boolean {
    return this.#stage === 'lent';
  }

  /** Whether we have begun to close it. */
  get isClosing(): boolean {
    return this.#closed !== undefined;
  }

  /** Whether no more replies can come. */
  get isDisconnected(): boolean {
    return this.#hasEnded || hasFailed(this.client);
  }

  /** Whether no more statements can be sent. */
  get isLost(): boolean {
    return this.isDisconnected || isEnding(this.client);
  }

  /** Whether the connection was lost during a loan. It stays true after that loan has ended. */
  get wasLostWhileLent(): boolean {
    return this.#wasLostWhileLent || (this.isLost && this.#isLent);
  }

  /**
   * Whether a statement is queued or unanswered. Meanwhile the transaction status is out of date.
   */
  get isBusy(): boolean {
    return isBusy(this.client) && !this.isDisconnected;
  }

  /** Whether a statement that has been sent and not answered has a `COMMIT` in it, or its like. */
  get isCommitting(): boolean {
    if (!isRunning(this)) return false;
    const texts = [activeText(this.client) ?? this.#lastHiddenText, ...pipelinedTexts(this.client)];
    const commands = texts.flatMap((text) => commandsIn(text ?? ''));
    return commands.includes('commit') || commands.includes('prepare');
  }

  /** Whether the server has said that no transaction is open, and nothing has been queued since. */
  get isClean(): boolean {
    return !this.isLost && !isBusy(this.client) && !this.isInTransaction;
  }

  /** Whether the last reply said that a transaction is open, failed or not. */
  get isInTransaction(): boolean {
    return (transactionStatus(this.client) ?? 'I') !== 'I';
  }

  /** Whether closing now would cancel or drop a statement whose sender did not ask for that. */
  get hasAbandonedStatements(): boolean {
    return this.#wasLeftBusy && this.#hasWorkLeft;
  }

  /**
   * Whether its last statement has failed or ended, so that it is at most a round trip from clean.
   */
  get isNearlyClean(): boolean {
    return !this.isLost && !this.#hasWorkLeft;
  }

  /**
   * Whether it is clean, and the server has answered since the last loan began. A ping would add
   * nothing.
   */
  get hasProvedAlive(): boolean {
    const hasSent = this.#queryCalls > this.#queryCallsBeforeLoan;
    return hasSent && this.isClean && transactionStatus(this.client) === 'I';
  }

  /** It is true from {@link onQueryFailed} until the connection is idle again. */
  get isAfterFailedQuery(): boolean {
    return this.#isAfterFailedQuery;
  }

  /**
   * Whether a statement is running or has yet to be sent. Unlike `isBusy`, it does not count a
   * statement that has failed and whose reply has not quite ended.
   */
  get #hasWorkLeft(): boolean {
    if (this.isDisconnected || socketOf(this.client)?.destroyed) return false;
    return isRunning(this) || hasUnsentStatements(this.client);
  }

  /**
   * Whether a statement's promise has yet to settle. This can be true while `isBusy` is not: pg may
   * reject a statement a moment later without ever having queued it.
   */
  get hasUnsettledStatements(): boolean {
    return this.#unsettledStatements > 0;
  }

  /** The worst that an error has said of the connection since {@link onErrorsHandled}. */
  get health(): Health {
    return this.#health;
  }

  /** The latest error, leaving out those that only follow from an earlier one. */
  get lastError(): unknown {
    return this.#lastError;
  }

  /**
   * Whether a user has wrapped the client's `query`, and so may change, delay or drop a statement.
   */
  get isQueryWrapped(): boolean {
    return Reflect.get(this.client, 'query') !== this.#ownQuery;
  }

  /** Whether it has ever run a pg-query-stream. */
  get hasStreamed(): boolean {
    return this.#hasStreamed;
  }

  // What can happen to it, in the order of its life.

  /** The login has succeeded. The user's `onConnect` and `verify` come next. */
  onConnected(): void {
    this.#stage = 'new';
    this.#route = routeOf(this.client, this.owner?.config.stream);
    // If pg cut the socket itself, the statement would run on at the server, and PgBouncer would
    // forget how to cancel it. Our own close cancels it first.
    interceptTimeoutCut(this.client, () => {
      if (!isRunning(this)) return false;
      this.onStatementsAbandoned();
      this.owner?.invalidate();
      void this.close();
      return true;
    });
  }

  /** The user's hooks have succeeded. An error that they caught does not count against it. */
  onOpened(): void {
    this.#openedAt = now();
    this.onErrorsHandled();
    this.onIdle();
  }

  /** It is ready for its next loan. */
  onIdle(): void {
    this.#isAfterFailedQuery = false;
    if (this.owner?.config.allowExitOnIdle) keepProcessAlive(this.client, false);
  }

  onLent(): void {
    if (this.owner?.config.allowExitOnIdle) keepProcessAlive(this.client, true);
    // A new connection may be busy with the statements of a `create` listener, which is no fault.
    const hasLateWork = this.#stage === 'released' ? !this.isClean : this.isInTransaction;
    if (hasLateWork && this.owner?.rollsBackOnRelease) this.#rollBackLateWork();
    this.#fence = undefined;
    this.#wasLeftBusy = false;
    this.#queryCallsBeforeLoan = this.#queryCalls;
    this.#stage = 'lent';
  }

  /**
   * Sends `ROLLBACK` on a connection that was used while it was idle, by a health check or by an
   * earlier borrower who kept the client. If that began a transaction, the new borrower's
   * statements must not join it. The late statement may still be running, so we learn whether there
   * was a transaction only when our `ROLLBACK` is answered.
   */
  #rollBackLateWork(): void {
    const warnIfNeeded = (): void => {
      if (this.replies.wasInTransaction) this.owner?.warn('WARN_ROLLED_BACK');
    };
    this.send('ROLLBACK', warnIfNeeded);
  }

  /**
   * A transaction or an advisory lock has borrowed it. It must not report an error from before this
   * loan, so that is forgotten.
   */
  onClaimed(): void {
    if (!this.isLost) this.#lastError = undefined;
  }

  /** A transaction is about to send its `BEGIN`. From now on only that transaction may send. */
  onTransactionBegin(): void {
    this.#fence = 'transaction';
  }

  /** The transaction or the advisory lock is done with it. */
  onClaimEnded(): void {
    this.#fence = undefined;
  }

  onReleased(): void {
    this.#stage = 'released';
    this.#onLossDuringLoan = undefined;
  }

  /**
   * Its loan was for a `pool.query`, whose caller is being given an error. pg.Pool would close it
   * now, so nobody expects to hear more of it, whether a transaction is rolled back or it turns out
   * to be lost.
   */
  onQueryFailed(): void {
    this.#isAfterFailedQuery = true;
  }

  /** Whoever sent the statements that are still unfinished has stopped waiting for them. */
  onStatementsAbandoned(): void {
    // A statement that has failed on our side can still look unanswered.
    this.#wasLeftBusy = this.#hasWorkLeft && !this.#isAfterFailedQuery;
  }

  /** A transaction was left open on it, and is about to be rolled back. */
  onTransactionAbandoned(): void {
    this.#fence = 'rolledBack';
    if (!this.#isAfterFailedQuery) this.owner?.warn('WARN_ROLLED_BACK');
  }

  /** The pool has acted on {@link health}, so the errors so far need no more attention. */
  onErrorsHandled(): void {
    this.#health = 'good';
  }

  /** Closes the connection, whatever state it is in. It may be called again, and never rejects. */
  close(): Promise<void> {
    if (this.#stage === 'connecting') {
      // There is nothing to cancel, and the server may be waiting for the rest of the login.
      // pg-native has no socket to cut: if its login still succeeds, `open` calls this again.
      socketOf(this.client)?.destroy();
      return Promise.resolve();
    }
    if (this.#closed === undefined) {
      // The promise is stored first, since `hangUp` runs code that may call `close` again.
      let finish = noop;
      this.#closed = new Promise((resolve) => (finish = resolve));
      const cancelsAbandoned = this.hasAbandonedStatements;
      const onStopped = (): void => this.#notifyWatchers();
      // A server that has not answered our ping is unlikely to answer a cancel or a goodbye.
      const closed = this.#isPinging ? cutOff(this.client) : hangUp(this, this.#route, onStopped);
      closed.then(finish, finish);
      if (cancelsAbandoned) this.owner?.warn('WARN_CANCELLED');
    }
    return this.#closed;
  }

  // Sending, and waiting for replies.

  /**
   * Sends a statement past the fence. It goes through any wrapper that a user has put on `query`.
   */
  send(...args: [string | pg.QueryConfig]): Promise<pg.QueryResult>;
  send(...args: unknown[]): unknown;
  send(...args: unknown[]): unknown {
    const callsBefore = this.#queryCalls;
    let result: unknown;
    this.#fencePasses++;
    try {
      result = Reflect.apply(Reflect.get(this.client, 'query'), this.client, args);
    } finally {
      this.#fencePasses--;
    }
    if (this.#queryCalls > callsBefore || !isThenable(result)) return result;
    // The user's wrapper is async and has not passed the statement on yet, so the fence stays open.
    return this.withoutFence(() => result);
  }

  /** If `statement` is a cursor, treats each of its reads as a statement of this connection. */
  trackReads(statement: Statement): void {
    wrapReads(statement, (read) => this.#trackResult(read));
  }

  /** Checks that the server still answers. */
  async ping(): Promise<void> {
    // If an earlier borrower's statement is ahead of the ping, a close must still cancel that.
    this.#isPinging = !this.isBusy;
    try {
      await this.send('SELECT 1');
    } finally {
      this.#isPinging = false;
    }
  }

  /** Runs a user's hook, sync or async, and lets every statement through until it has ended. */
  withoutFence(hook: () => unknown): unknown {
    this.#fencePasses++;
    return thenAlways(hook, () => this.#fencePasses--);
  }

  /** Calls `watcher` whenever the connection stops being busy or is lost. Returns how to stop. */
  watch(watcher: () => void): () => void {
    this.#watchers.add(watcher);
    return () => void this.#watchers.delete(watcher);
  }

  /**
   * Calls `listener` if the connection is lost already, or is lost before its current loan ends.
   */
  ifLostDuringLoan(listener: () => void): void {
    if (this.isDisconnected) listener();
    else if (this.#isLent) this.#onLossDuringLoan = listener;
  }

  /** Resolves once the connection is not busy. It never rejects. */
  async answered(): Promise<void> {
    while (this.isBusy) {
      let stop = noop;
      await new Promise<void>((resolve) => (stop = this.watch(resolve)));
      stop();
    }
  }

  #notifyWatchers(): void {
    for (const watcher of this.#watchers) watcher();
  }

  #onQuery(query: ClientMethod, args: unknown[]): unknown {
    this.#queryCalls++;
    if (this.#fence !== undefined && this.#fencePasses === 0) {
      return refuse(this.client, args, new GuardConsumedError(FENCES[this.#fence]));
    }
    if (!this.replies.areVisible) this.#lastHiddenText = textOf(this.client, args[0]);
    const statement = submittableOf(args);
    if (statement !== undefined) {
      this.trackReads(statement);
      this.#hasStreamed ||= isQueryStream(statement);
      catchUnheardErrors(statement, (error) => {
        if (!this.isClosing) this.owner?.report(error);
      });
      return query.apply(this.client, args);
    }
    // `replies` sees the server's errors. A timeout, and any error of pg-native, goes only to the
    // statement's callback or promise, so we look there too.
    const callback = args.at(-1);
    if (typeof callback === 'function') {
      const inCallerContext = callerContext();
      args[args.length - 1] = (error: unknown, result: unknown): unknown => {
        if (error) this.#noteError(error);
        return inCallerContext(() => callback(error, result));
      };
    }
    return this.#trackResult(query.apply(this.client, args));
  }

  #trackResult(result: unknown): unknown {
    if (!isThenable(result)) return result;
    this.#unsettledStatements++;
    const tracked: PromiseLike<unknown> = result.then(
      (value) => {
        this.#unsettledStatements--;
        return value;
      },
      (error: unknown) => {
        this.#unsettledStatements--;
        this.#noteError(error);
        if (this.isClosing) markHandled(tracked);
        throw error;
      },
    );
    return tracked;
  }

  #noteError(error: unknown): void {
    this.#health = healthAfter(error, this.#health);
    if (sqlState(error) !== IN_FAILED_TRANSACTION && !this.#hasEnded) this.#lastError = error;
  }

  #onEmit(emit: ClientMethod, args: unknown[]): unknown {
    const [event, error] = args;
    if (event === 'drain') this.#onDrained();
    if (event === 'end') this.#onEnded();
    if (event !== 'error') return emit.apply(this.client, args);

    // These are read first, because a watcher may react to the loss by closing or by leaving.
    const wasClosing = this.isClosing;
    const isLookedAfter =
      this.owner !== undefined || this.#fence !== undefined || this.#watchers.size > 0;
    const isFirstSign = !this.#hasEnded;
    if (isFirstSign) this.#lastError = error;
    this.#onEnded();
    // An error that pg reports once we have begun to close is our own doing.
    if (wasClosing) return false;
    this.owner?.report(error);
    if (!isLookedAfter || this.client.listenerCount('error') > 0) {
      return emit.apply(this.client, args);
    }
    // With no listener, `emit` would throw the error and end the process. A statement that was
    // running gets the error, and an advisory lock has fired its signal and ended its loan by now.
    // Any other borrower knows nothing yet.
    if (isFirstSign && this.#isLent && !awaitsReply(this.client)) {
      this.owner?.warn('WARN_CONNECTION_LOST', error);
    }
    return false;
  }

  #onDrained(): void {
    this.#answeredAt = now();
    this.#notifyWatchers();
  }

  #onEnded(): void {
    this.#hasEnded = true;
    if (this.#isLent) this.#wasLostWhileLent = true;
    if (!this.isClosing) this.owner?.invalidate();
    this.#onLossDuringLoan?.();
    this.#notifyWatchers();
  }
}
