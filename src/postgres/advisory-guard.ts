import type pg from 'pg';
import { RunOnce } from '../guards/run-once.js';
import type { Lease } from '../pool/index.js';
import type { ResourcePool } from '../pool/index.js';
import { isLost } from './client-state.js';
import { LockLostError } from './errors.js';
import { letGo } from './let-go.js';

/** A lock that the server has granted, and all that was taken to get it. */
interface Grant {
  readonly pool: ResourcePool<pg.Client>;
  readonly lease: Lease<pg.Client>;
  readonly key: string;
  readonly endTurn: () => void;
}

/** One hold on an advisory lock. Ending it is async, so it needs `await using`. */
export class AdvisoryLockGuard extends RunOnce<true> {
  readonly #grant: Grant;
  readonly #client: pg.Client;
  readonly #lost = new AbortController();
  readonly #onLoss = (cause?: unknown): void => {
    this.#stopWatching();
    this.#grant.lease.discard();
    this.#grant.endTurn();
    this.#lost.abort(
      new LockLostError('The advisory lock was lost with its connection', { cause }),
    );
  };

  /** These guards come from `AdvisoryLock.lock`. */
  constructor(grant: Grant) {
    super();
    this.#grant = grant;
    this.#client = grant.lease.resource.on('error', this.#onLoss).on('end', this.#onLoss);
    if (isLost(this.#client)) this.#onLoss();
  }

  /** Fires with a `LockLostError` if the connection, and so the lock, is lost while it is held. */
  get signal(): AbortSignal {
    return this.#lost.signal;
  }

  /** Unlocks now. It does not reject: where the unlock fails, closing the connection does it. */
  unlock(): Promise<void> {
    return this.cleanupNow();
  }

  protected override async onEnd(): Promise<void> {
    if (this.signal.aborted) return;
    const { pool, lease, key, endTurn } = this.#grant;
    this.#stopWatching();
    await letGo(pool, lease, async (client) => {
      const text = 'SELECT 1 WHERE pg_advisory_unlock($1::bigint)';
      const { rowCount } = await client.query(text, [key]);
      if (rowCount === 1) return;
      throw new LockLostError(
        'The session did not hold its advisory lock: is a pooler in between?',
      );
    });
    endTurn();
  }

  #stopWatching(): void {
    this.#client.off('error', this.#onLoss).off('end', this.#onLoss);
  }
}
