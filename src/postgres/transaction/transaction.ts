import { StatedGuard } from '../../guards/stated-guard.js';
import { checkState } from '../../guards/states.js';
import { setTrackedStack, stackIfTracked } from '../../guards/tracking.js';
import { rolledBack } from './commit.js';
import { SavepointBlock } from './savepoint-block.js';
import type { TransactionBlock } from './transaction-block.js';
import { View } from './view.js';

// Biome's `useDisposables` rule does not see that `Transaction` is disposable if its base class
// mentions `pg.Client` directly. It does through this alias.
type Client = import('pg').Client;

type Block = TransactionBlock | SavepointBlock;

const STATES = { commit: null, rollback: null };

const MIXED_SAVEPOINT =
  'a savepoint was left open, and rolling it back would have undone statements that were not sent ' +
  'through it. Declare it with `await using`, or end it with commit() or rollback()';

/** An open transaction, or a savepoint in one. At its end it rolls back, unless told to commit. */
export class Transaction extends StatedGuard<Client, 'commit' | 'rollback', Promise<void>> {
  /** The name that `console.log` shows, which a minifier would otherwise change. */
  static override readonly name: string = 'Transaction';
  readonly #block: Block;
  readonly #view: View;
  /** The savepoint directly inside this one, while it is open or ending. */
  #inner: Transaction | undefined;
  /** For a savepoint, the transaction or savepoint around it. */
  readonly #outer: Transaction | undefined;
  #hasChosenRollback = false;
  #committing: Promise<void> | undefined;

  /** @internal */
  constructor(block: Block, outer?: Transaction) {
    const view = new View(block);
    super(view.client, 'rollback', (_, state) =>
      state === 'commit' ? (this.#committing = this.#commit()) : this.#rollback(),
    );
    this.#block = block;
    this.#view = view;
    this.#outer = outer;
  }

  /**
   * The client through which to send this transaction's statements. It cannot be replaced.
   *
   * It is a view of the connection's client. From the moment that the transaction starts to end, a
   * statement through it fails with `GuardConsumedError`.
   * @throws GuardConsumedError once the transaction has ended.
   */
  override get resource(): Client {
    return super.resource;
  }

  /**
   * Chooses whether the transaction commits or rolls back when it ends. It sends nothing now.
   * @throws RangeError for an unknown state, which leaves the state as it was.
   */
  override setState(next: 'commit' | 'rollback'): void {
    checkState(next, STATES);
    super.setState(next);
    this.#hasChosenRollback = next === 'rollback';
  }

  /** @internal Whether its state is `'rollback'` because that was asked for, and not by default. */
  get hasChosenRollback(): boolean {
    return this.#hasChosenRollback;
  }

  /** @internal The outcome of the commit, once one has begun. */
  get committing(): Promise<void> | undefined {
    return this.#committing;
  }

  /**
   * Commits now, and returns the connection to the pool. On a savepoint, it keeps the savepoint's
   * work as part of the enclosing transaction.
   *
   * Rejects with `TransactionRolledBackError`, `CommitUnknownError`, or pg's error if the server
   * refuses.
   */
  async commit(): Promise<void> {
    this.setState('commit');
    await this.cleanupNow();
  }

  /**
   * Rolls back now, and returns the connection to the pool. On a savepoint, it undoes only the
   * savepoint's work, and the enclosing transaction stays usable.
   *
   * It rejects only with `GuardConsumedError`, if this transaction or savepoint has already ended.
   */
  async rollback(): Promise<void> {
    this.setState('rollback');
    await this.cleanupNow();
  }

  /**
   * Opens a savepoint, so that part of the transaction can fail while the rest goes on. The
   * savepoint is a guard like this one, and starts in the state `'rollback'`.
   *
   * Rolling it back undoes all that was sent while it was open. Rejects with a `TypeError` if a
   * savepoint is already open here.
   */
  async savepoint(): Promise<Transaction> {
    const block = new SavepointBlock(this.#block, this.resource);
    if (this.#inner !== undefined) {
      throw new TypeError('A savepoint is open already: end it first, or call its own savepoint()');
    }
    const stack = stackIfTracked();
    const inner = (this.#inner = new Transaction(block, this));
    try {
      await block.begin();
      this.checkOpen();
    } catch (error) {
      if (!inner.disposed) this.#abandonInner();
      throw error;
    }
    return setTrackedStack(inner, stack);
  }

  /**
   * Takes the bare client out of the pool for good, with its transaction still open. On a savepoint
   * it sends nothing: the work joins the enclosing transaction, whose `resource` it returns.
   */
  override intoInner(): Client {
    super.intoInner();
    this.#hasChosenRollback = false;
    this.#abandonInner();
    this.#leaveOuter();
    const client = this.#block.handOver();
    if (this.#outer === undefined) this.#view.handOver();
    else this.#view.close();
    return client;
  }

  protected override onEnd(): unknown {
    this.#view.close();
    return super.onEnd();
  }

  async #commit(): Promise<void> {
    try {
      if (this.#inner !== undefined) await this.#inner.#endWithOuter();
    } catch (error) {
      await this.#rollback();
      throw this.#block.failureOfCommit(error);
    }
    try {
      await this.#block.commit();
    } finally {
      this.#leaveOuter();
    }
  }

  /**
   * A savepoint that is still open when the block around it commits ends first, as its own state
   * says. If its holder went on to use the outer block as well, it has probably been forgotten. Its
   * rollback would then drop writes that the commit is meant to store.
   */
  async #endWithOuter(): Promise<void> {
    const isMixed = this.#block instanceof SavepointBlock && this.#block.hasMixedStatements;
    if (isMixed && !this.disposed && this.state === 'rollback') throw rolledBack(MIXED_SAVEPOINT);
    await this.cleanupNow();
  }

  async #rollback(): Promise<void> {
    this.#abandonInner();
    await this.#block.rollback();
    this.#leaveOuter();
  }

  /** Ends the savepoints inside this one, without sending a statement for them. */
  #abandonInner(): void {
    const inner = this.#inner;
    if (inner === undefined) return;
    this.#inner = undefined;
    inner.#abandonInner();
    inner.#view.close();
    if (inner.#block instanceof SavepointBlock) inner.#block.isAbandoned = true;
    if (!inner.disposed) inner.handOver();
  }

  #leaveOuter(): void {
    if (this.#outer !== undefined && this.#outer.#inner === this) this.#outer.#inner = undefined;
  }
}
