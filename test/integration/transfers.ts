// Callers that move money between accounts while their commits are aborted and cancelled. They note
// what they were told, and `audit` compares that with what a server has stored.

import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { CommitUnknownError, withTransaction } from 'foundation-utils/postgres';

const ACCOUNTS = 30;

/** The ledger has no unique key, so that work which is stored twice shows as two rows. */
export const SCHEMA = `CREATE TABLE accounts (id int PRIMARY KEY, balance int NOT NULL);
  INSERT INTO accounts SELECT generate_series(1, ${ACCOUNTS}), 0;
  CREATE TABLE ledger (transfer int, payer int, payee int, amount int)`;

const PLAN = fc.record({
  payer: fc.integer({ min: 1, max: ACCOUNTS }),
  payee: fc.integer({ min: 1, max: ACCOUNTS }),
  amount: fc.integer({ min: 1, max: 100 }),
  isolation: fc.constantFrom('repeatable read', 'serializable'),
  lazyBegin: fc.boolean(),
  /** Whether the work calls `commit` itself, or leaves that to `withTransaction`. */
  commitsItself: fc.boolean(),
  harm: fc.constantFrom('none', 'abort', 'cancel'),
  /** How long after the work's last statement the harm comes. */
  afterMs: fc.integer({ min: 0, max: 20 }),
});

export class Transfers {
  /** A record of each transfer that has begun. It has an `outcome` once its caller has been told. */
  all = [];
  #callers: Promise<void>[] = [];
  #harms: Promise<unknown>[] = [];
  #isStopping = false;
  #cancel;

  /** `cancel(pid)` must cancel the statement of that backend. */
  constructor(cancel) {
    this.#cancel = cancel;
  }

  /** Starts one more caller, which makes one transfer after another on `pool`. */
  addCaller(poolName, pool, seed) {
    const plans = fc.sample(PLAN, { seed, numRuns: 500, unbiased: true });
    const call = async () => {
      for (let turn = 0; !this.#isStopping; turn++) {
        const transfer = { ...plans[turn % plans.length], id: this.all.length, poolName, runs: 0 };
        this.all.push(transfer);
        await this.#make(transfer, pool);
        // Without this pause, callers would spin while no server is up.
        if (transfer.outcome !== 'committed') await sleep(20);
      }
    };
    this.#callers.push(call());
  }

  async stop() {
    this.#isStopping = true;
    await Promise.all(this.#callers);
    await Promise.all(this.#harms);
  }

  async #make(transfer, pool) {
    const { id, payer, payee, amount, isolation, lazyBegin, commitsItself, harm, afterMs } =
      transfer;
    const controller = new AbortController();
    const work = async (tx) => {
      transfer.runs++;
      const { rows } = await tx.resource.query(
        'INSERT INTO ledger VALUES ($1, $2, $3, $4) RETURNING pg_backend_pid() AS pid',
        [id, payer, payee, amount],
      );
      // Accounts are changed in the order of their ids, since a deadlock would take a second to find.
      const changes = [
        [payer, -amount],
        [payee, amount],
      ].toSorted(([a], [b]) => a - b);
      for (const change of changes) {
        await tx.resource.query('UPDATE accounts SET balance = balance + $2 WHERE id = $1', change);
      }
      const strike = harm === 'abort' ? () => controller.abort() : () => this.#cancel(rows[0].pid);
      if (harm !== 'none') this.#harms.push(sleep(afterMs).then(strike));
      if (commitsItself) await tx.commit();
    };
    const options = {
      isolation,
      lazyBegin,
      attempts: 4,
      signal: controller.signal,
      discardOnAbort: true,
    };
    try {
      await withTransaction(pool, work, options);
      transfer.outcome = 'committed';
    } catch (error) {
      transfer.error = error;
      transfer.outcome = error instanceof CommitUnknownError ? 'unknown' : 'rolled back';
    }
  }

  /** Reads a server through `query`, and gives the transfers and accounts of each kind of interest. */
  async audit(query) {
    const counts = await query('SELECT transfer, count(*)::int FROM ledger GROUP BY transfer');
    const rowsOf = new Map(counts.map(({ transfer, count }) => [transfer, count]));
    const select = (outcome, isStored) =>
      this.all.filter((each) => each.outcome === outcome && rowsOf.has(each.id) === isStored);
    return {
      committedButLost: select('committed', false),
      rolledBackButStored: select('rolled back', true),
      storedTwice: this.all.filter(({ id }) => rowsOf.get(id) > 1),
      accountsAtOddsWithLedger: await query(`SELECT id FROM accounts WHERE balance <>
        (SELECT coalesce(sum(amount * ((payee = id)::int - (payer = id)::int)), 0) FROM ledger)`),
      unknownAndStored: select('unknown', true),
      unknownAndLost: select('unknown', false),
    };
  }
}
