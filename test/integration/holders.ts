// Callers in different pools that take turns at one advisory lock, and note if two ever hold it at once.

import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { AdvisoryLock } from 'foundation-utils/postgres';

const PLAN = fc.record({
  method: fc.constantFrom('lock', 'tryLock', 'withLock'),
  holdMs: fc.integer({ min: 1, max: 40 }),
  pauseMs: fc.integer({ min: 1, max: 40 }),
});

export class Holders {
  /** How often the lock has been granted. */
  grants = 0;
  /** How often it was granted while someone else held it whose signal had not fired. */
  overlaps = 0;
  /** How many holders were told by their signal that they had lost it. */
  losses = 0;
  /** What calls have rejected with. */
  errors = [];
  #current = new Set();
  #callers: Promise<void>[] = [];
  #stopping = new AbortController();
  #onLongHold;

  /** Starts one more caller, which takes the lock again and again through `pool`. */
  addCaller(pool, seed) {
    const plans = fc.sample(PLAN, { seed, numRuns: 500, unbiased: true });
    const lock = new AdvisoryLock(pool, 'leader');
    const call = async () => {
      for (let turn = 0; !this.#stopping.signal.aborted; turn++) {
        const plan = plans[turn % plans.length];
        await this.#takeTurn(lock, plan).catch((error) => this.errors.push(error));
        await sleep(plan.pauseMs);
      }
    };
    this.#callers.push(call());
  }

  /** Has the next holder keep the lock until its signal fires, and resolves once it holds it. */
  startLongHold() {
    return new Promise((resolve) => (this.#onLongHold = resolve));
  }

  async stop() {
    this.#stopping.abort();
    await Promise.all(this.#callers);
  }

  async #takeTurn(lock, { method, holdMs }) {
    const options = { signal: this.#stopping.signal };
    if (method === 'withLock') {
      await lock.withLock((held) => this.#hold(held, holdMs), options);
      return;
    }
    await using held = await lock[method](options);
    if (held !== undefined) await this.#hold(held, holdMs);
  }

  async #hold(held, holdMs) {
    this.grants++;
    if ([...this.#current].some((other) => !other.signal.aborted)) this.overlaps++;
    this.#current.add(held);
    const onLongHold = this.#onLongHold;
    this.#onLongHold = undefined;
    onLongHold?.();
    const signal = AbortSignal.any([held.signal, this.#stopping.signal]);
    await sleep(onLongHold ? 600_000 : holdMs, undefined, { signal }).catch(() => {});
    if (held.signal.aborted) this.losses++;
    this.#current.delete(held);
  }
}
