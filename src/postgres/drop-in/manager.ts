import type pg from 'pg';
import { withController } from '../../core/abort.js';
import { now } from '../../core/clock.js';
import { noop } from '../../core/sequence.js';
import { type ContextRunner, inCurrentContext } from '../../core/timer.js';
import { waitFor } from '../../core/wait.js';
import {
  type DestroyReason,
  type ErrorSource,
  HookTimeoutError,
  type Leak,
  type Lease,
} from '../../pool/index.js';
import { type CreateFailure, internalsOf, type WaitersToReject } from '../../pool/internals.js';
import { ConnectionManager } from '../connection-manager.js';
import { callerContext } from '../connection/caller-context.js';
import { isLentToKnex, poolFields } from '../connection/pg-internals.js';
import { type Session, sessionOf, type WarningCode } from '../connection/session.js';
import type { ConnectionConfig } from '../connection/settings.js';
import { CreateFailures } from './create-failures.js';
import type { Notifier } from './notifier.js';
import type { DropInOptions, PoolOptions } from './options.js';

/**
 * A ping gets this share of a caller's timeout. A new connection takes about four round trips and
 * must fit in that timeout, so a link that works at all answers a ping within its share.
 */
const PING_SHARE = 1 / 4;
const LONGEST_PING_MS = 1000;

/** The policy of the pool under a `Pool`. It lends as pg.Pool does, and emits pg.Pool's events. */
export class DropInManager extends ConnectionManager {
  readonly keptSize: number;
  readonly retriesAtOnce: boolean;
  /** The `Pool`, whose list of clients this keeps up to date. */
  readonly #outer: pg.Pool;
  readonly #notifier: Notifier;
  readonly #options: DropInOptions;
  readonly #createFailures: CreateFailures;
  /** Connections that have logged in, and are running the user's `onConnect` or `verify`. */
  #settingUp = 0;
  /** The errors that came from a login, and not from the hooks after it. */
  readonly #loginErrors = new WeakSet<object>();
  /** The argument of the `client.release` call that is under way, for the `release` event. */
  #releaseArgument: unknown;

  constructor(outer: pg.Pool, notifier: Notifier, options: DropInOptions) {
    super(() => nextConfigOf(outer), options.rollbackOnRelease);
    this.#outer = outer;
    this.#notifier = notifier;
    this.#options = options;
    this.keptSize = options.min;
    this.retriesAtOnce = options.failsOneCallerEach;
    this.#createFailures = new CreateFailures(options.failsOneCallerEach);
  }

  // Opening a connection.

  /** As in pg.Pool, `connectionTimeoutMillis` covers the login and not the hooks that follow it. */
  protected override logIn(session: Session, signal: AbortSignal): Promise<void> {
    const { timers, settings } = internalsOf(this.pool);
    const { loginTimeoutMs } = this.#options;
    return withController(signal, async (controller) => {
      const timer = timers.timer(() => {
        controller.abort(new HookTimeoutError('create', loginTimeoutMs, settings.name));
      });
      timer.fireBy(now() + loginTimeoutMs);
      try {
        await super.logIn(session, controller.signal);
      } catch (error) {
        this.#loginErrors.add(Object(error));
        throw error;
      } finally {
        timer.cancel();
      }
    });
  }

  protected override setUp(
    session: Session,
    config: ConnectionConfig,
    signal: AbortSignal,
  ): Promise<void> {
    this.#settingUp++;
    return super.setUp(session, config, signal).finally(() => this.#settingUp--);
  }

  /** A caller's `connectionTimeoutMillis` does not run out while its connection is being set up. */
  waitersToSpare(): number {
    return this.#options.loginTimeoutMs === Infinity ? 0 : this.#settingUp;
  }

  waitersToReject(failure: CreateFailure): WaitersToReject {
    return this.#createFailures.waitersToReject(failure, {
      hasClients: this.pool.stats().totalResources > 0,
      callerTimesOutFirst: this.#callerTimesOutFirst(failure),
    });
  }

  #callerTimesOutFirst({ cause }: CreateFailure): boolean {
    // `connectionTimeoutMillis` limits both the caller's wait and the login, so the two time out
    // together. In the hooks after the login, the caller is spared.
    if (this.#options.loginTimeoutMs !== Infinity) return this.#loginErrors.has(Object(cause));
    const { acquireTimeoutMs, createTimeoutMs } = internalsOf(this.pool).settings;
    return acquireTimeoutMs <= createTimeoutMs;
  }

  override onCreate(client: pg.Client): void {
    this.#createFailures.onProgress();
    const fields = poolFields(this.#outer);
    fields._clients = [...fields._clients, client];
    super.onCreate(client);
  }

  // Lending it.

  captureBorrowerContext(): ContextRunner {
    return callerContext();
  }

  /**
   * pg.Pool does not ping, so a ping must not be why a caller times out. A slow one is given up
   * early enough to open a new connection. The other idle connections have probably gone silent
   * too, as in a failover, so they are all pinged at once, and not one after another at a caller's
   * expense.
   */
  override validate(client: pg.Client): Promise<unknown> {
    const { timers, settings } = internalsOf(this.pool);
    const timeoutMs = Math.min(settings.acquireTimeoutMs * PING_SHARE, LONGEST_PING_MS);
    const giveUp = (): Error => {
      this.pool.healthCheck().catch(noop);
      return new HookTimeoutError('validate', timeoutMs, settings.name);
    };
    return waitFor(super.validate(client), undefined, now() + timeoutMs, giveUp, timers);
  }

  /** If a listener throws, the checkout fails: that listener may have been there to set a role. */
  override onLend(client: pg.Client, inBorrowerContext: ContextRunner): void {
    super.onLend(client, inBorrowerContext);
    this.#contextFor('acquire', inBorrowerContext)(() => this.#outer.emit('acquire', client));
  }

  /** The context in which to emit `event`. It is the borrower's only if anybody listens. */
  #contextFor(event: string, inBorrowerContext: ContextRunner): ContextRunner {
    return this.#outer.listenerCount(event) > 0 ? inBorrowerContext : inCurrentContext;
  }

  onLeak(leak: Leak<pg.Client>): boolean {
    return this.#outer.emit('leak', leak);
  }

  // Taking it back.

  /**
   * Does what `client.release(error)` asks for. `isSound` keeps the connection in spite of `error`.
   */
  release(lease: Lease<pg.Client>, error: unknown, isSound = !error): void {
    const session = sessionOf(lease.resource);
    // Knex calls `client.release` again when a stream closes, which would end a later loan.
    const mayBeReleasedAgain = session.hasStreamed && isLentToKnex(session.client);
    // Even `release(true)` does not ask for a cancel: on pg.Pool the statement would run to its
    // end.
    session.onStatementsAbandoned();
    this.#releaseArgument = error;
    if (!isSound || session.isLost || mayBeReleasedAgain) lease.discard();
    else lease.cleanupNow();
    this.#releaseArgument = undefined;
  }

  override onRelease(
    client: pg.Client,
    isDiscarded: boolean,
    inBorrowerContext: ContextRunner,
  ): void {
    super.onRelease(client, isDiscarded, inBorrowerContext);
    this.#createFailures.onProgress();
    const argument = this.#releaseArgument;
    this.#releaseArgument = undefined;
    // A listener that throws may have failed to undo what the borrower set, such as a role.
    const emit = (): boolean => this.#notifier.emit('release', client, argument);
    if (!this.#contextFor('release', inBorrowerContext)(emit))
      sessionOf(client).owner?.invalidate();
  }

  onDetach(client: pg.Client): void {
    this.#forget(client);
  }

  override onDestroy(client: pg.Client, reason: DestroyReason): void {
    this.#forget(client);
    super.onDestroy(client, reason);
  }

  override async destroy(client: pg.Client): Promise<void> {
    await super.destroy(client);
    this.#notifier.emit('remove', client);
  }

  #forget(client: pg.Client): void {
    const fields = poolFields(this.#outer);
    fields._clients = fields._clients.filter((other) => other !== client);
  }

  // Telling of what went wrong.

  protected override warn(code: WarningCode, client: pg.Client, cause: unknown): void {
    this.#notifier.warn(code, client, cause);
  }

  /**
   * Many programs exit on pg.Pool's `error` event, so it gets only errors that nobody else is told
   * of.
   */
  onError(error: unknown, { hook, resource: client }: ErrorSource<pg.Client>): void {
    // A failed create goes to a caller or is retried, and a failed ping only costs a connection.
    if (hook !== undefined && hook !== 'reset') return;
    if (client !== undefined) {
      const session = sessionOf(client);
      if (session.isAfterFailedQuery) return;
      // The borrower is told of a loss during a loan. A loss during a reset is reported by itself.
      if (session.wasLostWhileLent || (session.isLost && hook === 'reset')) return;
      if (hook === 'reset') session.onStatementsAbandoned();
      // We gave up waiting for a statement. Closing the connection cancels it, with a warning.
      if (session.hasAbandonedStatements) return;
    }
    this.#notifier.error(error, client);
  }
}

/**
 * The options are read for each connection, since programs change `options.password` as they run.
 */
function nextConfigOf(pool: pg.Pool): ConnectionConfig {
  const options: PoolOptions = pool.options;
  const onConnect = async (client: pg.Client): Promise<void> => {
    // In pg.Pool a client has a `release` by the time that `verify` gets it.
    Object.assign(client, { release: noop });
    if (options.onConnect) await Promise.resolve(options.onConnect(client));
    pool.emit('connect', client);
  };
  // The password is named because pg.Pool makes it non-enumerable.
  return { ...options, password: options.password, Client: poolFields(pool).Client, onConnect };
}
